import * as z from 'zod';
import { adminSettings } from '#modules/admin/settings.js';
import { announcementSettings } from '#modules/protocols/cmp/announcements/settings.js';
import { cmpSettings } from '#modules/protocols/cmp/settings.js';
import { publishingSettings } from '#modules/publishing/settings.js';
import { fileSettings } from '#modules/transports/file/settings.js';
import { mailSettings } from '#modules/transports/mail/settings.js';
import { socketSettings } from '#modules/transports/socket/settings.js';
import { coreSettings } from './core-settings.js';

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
