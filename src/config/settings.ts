import * as z from 'zod';
import { adminSettings } from './sections/admin.js';
import { announcementSettings } from './sections/announcements.js';
import { cmpSettings } from './sections/cmp.js';
import { coreSettings } from './sections/core.js';
import { fileSettings } from './sections/file.js';
import { mailSettings } from './sections/mail.js';
import { publishingSettings } from './sections/publishing.js';
import { socketSettings } from './sections/socket.js';

export const settingsSchema = z.strictObject({
  ...coreSettings,
  ...adminSettings,
  ...socketSettings,
  ...mailSettings,
  ...fileSettings,
  ...cmpSettings,
  ...announcementSettings,
  ...publishingSettings,
});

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
