import { parseDocument } from 'yaml';
import { decodeText } from '#pki/text.js';
import { OperatorError } from '#runtime/operator-error.js';

export type Mapping = Record<string, unknown>;

export const isMapping = (value: unknown): value is Mapping =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** A key with nothing after it counts as left out. */
function withoutNulls(mapping: Mapping): Mapping {
  const entries = Object.entries(mapping).filter(([, value]) => value !== null);
  return Object.fromEntries(
    entries.map(([key, value]) => [key, isMapping(value) ? withoutNulls(value) : value]),
  );
}

/** Reads YAML or JSON in any usual text encoding. An error gives the line but not its text, which may be secret. */
export function parseYamlFile(bytes: Buffer, path: string): Mapping {
  const text = decodeText(bytes)
    .replace(/\r\n?/g, '\n')
    .replace(/\u00a0/g, ' ');
  const document = parseDocument(text);
  const [error] = document.errors;
  if (error) throw new OperatorError(`${path} is not valid YAML: ${error.message.replace(/:\n.*/s, '')}.`);
  const value: unknown = document.toJS() ?? {};
  if (!isMapping(value))
    throw new OperatorError(`${path} must hold names with values, such as "name: value".`);
  return withoutNulls(value);
}
