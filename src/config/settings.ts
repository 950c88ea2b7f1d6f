import { z } from 'zod';
import { coreSettings } from './sections/core.js';

export const settingsSchema = z.strictObject({ ...coreSettings });

export type SettingValues = Readonly<z.output<typeof settingsSchema>>;

/** What one process runs with. Everything that instances share lives in the database instead. */
export class Settings {
  constructor(
    readonly dataFolder: string,
    readonly values: SettingValues,
    /** From the environment; otherwise the key is in the data folder. */
    readonly masterKey?: string,
  ) {}

  get limits(): SettingValues['limits'] {
    return this.values.limits;
  }
}
