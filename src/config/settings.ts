import * as z from 'zod';
import { coreSettings } from './core-settings.js';

/** Top-level names of enrollgate.yaml, each with its schema. */
export type SettingsSection = Readonly<Record<string, z.ZodType>>;

export type ValuesOf<Section extends SettingsSection> = Readonly<z.output<z.ZodObject<Section>>>;

type CoreValues = ValuesOf<typeof coreSettings>;

/** The core's settings, and then those of the modules. */
export const settingsSchema = (sections: readonly SettingsSection[]): z.ZodObject<typeof coreSettings> =>
  z.strictObject({
    ...coreSettings,
    ...Object.fromEntries(sections.flatMap((section) => Object.entries(section))),
  });

/** What one process runs with. Everything that instances share lives in the database instead. */
export class Settings {
  constructor(
    readonly dataFolder: string,
    /** Those of the modules, with which the values were read. */
    readonly sections: readonly SettingsSection[],
    readonly values: CoreValues,
    /** From the environment; otherwise the key is in the data folder. */
    readonly masterKey?: string,
  ) {}

  get limits(): CoreValues['limits'] {
    return this.values.limits;
  }

  /** A module's own values, by the section that it has declared. */
  of<Section extends SettingsSection>(section: Section): ValuesOf<Section> {
    if (!this.sections.includes(section))
      throw new Error(`No module declares the settings ${Object.keys(section).join(', ')}.`);
    const all: object = this.values;
    return all as ValuesOf<Section>;
  }
}
