import * as z from 'zod';
import { settingsSchema, type SettingsSection } from './settings.js';

export interface SettingInfo {
  readonly path: readonly string[];
  readonly variable: string;
  readonly description: string;
  readonly defaultValue: unknown;
  readonly schema: z.ZodType;
}

function listUnder(path: readonly string[], schema: z.ZodType): SettingInfo[] {
  const inner = schema instanceof z.ZodPrefault ? schema.unwrap() : schema;
  if (inner instanceof z.ZodObject) {
    return Object.entries<z.ZodType>(inner.shape).flatMap(([name, child]) =>
      listUnder([...path, name], child),
    );
  }
  const variable = ['ENROLLGATE', ...path]
    .join('_')
    .replace(/(?<=[a-z0-9])(?=[A-Z])/g, '_')
    .toUpperCase();
  const defaultValue: unknown = schema instanceof z.ZodPrefault ? schema.def.defaultValue : undefined;
  return [{ path, variable, description: schema.description ?? '', defaultValue, schema }];
}

/** Every setting, in the order of the schema. `http.port` has the variable ENROLLGATE_HTTP_PORT, and so on. */
export const listSettings = (sections: readonly SettingsSection[]): SettingInfo[] =>
  listUnder([], settingsSchema(sections));
