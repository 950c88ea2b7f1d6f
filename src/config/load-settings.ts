import { existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { parseDocument } from 'yaml';
import { createFileOnce, readFileIfPresent } from '#runtime/files.js';
import { messageOf, OperatorError } from '#runtime/operator-error.js';
import { listSettings, type SettingInfo } from './setting-list.js';
import { Settings, settingsSchema, type SettingsSection } from './settings.js';
import { settingsTemplate } from './template.js';
import { firstProblem } from './values.js';
import { isMapping, parseYamlFile, type Mapping } from './yaml-file.js';

export type Environment = Readonly<Partial<Record<string, string>>>;

const SETTINGS_FILE = 'enrollgate.yaml';

/** An empty variable counts as unset, which is how service managers pass one that has no value. */
const variableIn = (environment: Environment, name: string): string | undefined =>
  environment[name]?.trim() || undefined;

/** A variable is taken as text where that fits, and as YAML otherwise, which is how a list is given. */
function valueOf({ variable, schema }: SettingInfo, text: string): unknown {
  const asText = schema.safeParse(text);
  if (asText.success) return text;
  const isStructured = /^[[{]/.test(text);
  const value: unknown = isStructured ? parseDocument(text).toJS() : text;
  const { error } = isStructured ? schema.safeParse(value) : asText;
  if (error) throw new OperatorError(`${variable} ${firstProblem(error).problem}.`);
  return value;
}

function withValue(mapping: unknown, [name, ...rest]: readonly string[], value: unknown): unknown {
  if (name === undefined) return value;
  const section: Mapping = isMapping(mapping) ? mapping : {};
  return { ...section, [name]: withValue(section[name], rest, value) };
}

/** Reads enrollgate.yaml in the data folder, and then the environment, which wins. */
export async function loadSettings(
  environment: Environment,
  sections: readonly SettingsSection[],
): Promise<Settings> {
  const dataFolder = resolve(variableIn(environment, 'ENROLLGATE_DATA') ?? 'data');
  const path = join(dataFolder, SETTINGS_FILE);
  const file = await readFileIfPresent(path);
  let raw: unknown = file ? parseYamlFile(file, path) : {};
  for (const setting of listSettings(sections)) {
    const text = variableIn(environment, setting.variable);
    if (text !== undefined) raw = withValue(raw, setting.path, valueOf(setting, text));
  }
  const { data, error } = settingsSchema(sections).safeParse(raw);
  if (error) {
    const problem = firstProblem(error);
    throw new OperatorError(`${path}: the setting ${problem.path} ${problem.problem}.`);
  }
  return new Settings(dataFolder, sections, data, variableIn(environment, 'ENROLLGATE_MASTER_KEY'));
}

export async function prepareDataFolder({ dataFolder, sections }: Settings): Promise<void> {
  const path = join(dataFolder, SETTINGS_FILE);
  if (existsSync(path)) return;
  try {
    await mkdir(dataFolder, { recursive: true, mode: 0o700 });
    await createFileOnce(path, settingsTemplate(sections));
  } catch (error) {
    throw new OperatorError(`Cannot write to the data folder ${dataFolder}: ${messageOf(error)}.`);
  }
}
