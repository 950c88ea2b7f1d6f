import { printable } from '#pki/text.js';

/** What a command has to say: `value` for --json, and the same for a person. */
export interface Output {
  readonly value: unknown;
  readonly text: () => string;
  /** Printed all the same, and then the command fails with this message. */
  readonly failure?: string;
}

function cell(value: unknown): string {
  if (value === null || value === undefined) return '';
  if (value instanceof Date) return value.toISOString().replace(/\.\d+Z$/, 'Z');
  if (Array.isArray(value))
    return value.map((item) => (Array.isArray(item) ? item.map(cell).join('=') : cell(item))).join(', ');
  return printable(typeof value === 'string' ? value : JSON.stringify(value));
}

/** `keyFingerprint` becomes `key fingerprint`. */
const labelOf = (field: string): string => field.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);

export function formatTable<Row>(rows: readonly Row[], columns: readonly (keyof Row & string)[]): string {
  const lines = [
    columns.map((column) => labelOf(column).toUpperCase()),
    ...rows.map((row) => columns.map((column) => cell(row[column]) || '-')),
  ];
  const widths = columns.map((_, index) =>
    lines.reduce((width, line) => Math.max(width, line[index]?.length ?? 0), 0),
  );
  const pad = (text: string, index: number): string => text.padEnd(Math.min(widths[index] ?? 0, 60));
  return lines.map((line) => line.map(pad).join('  ').trimEnd()).join('\n');
}

const isSection = (value: unknown): value is object =>
  typeof value === 'object' && value !== null && value.constructor === Object;

/** One field a line, without the empty ones. A `pem` field goes last and as it is, so that `openssl` can read the output. */
export function formatRecord(record: object, indent = ''): string {
  const { pem, ...fields } = record as Record<string, unknown>;
  const entries = Object.entries(fields).filter(([, value]) => cell(value) !== '');
  const width = Math.max(0, ...entries.map(([field]) => labelOf(field).length)) + 2;
  const lines = entries.map(([field, value]) =>
    isSection(value)
      ? `${indent}${labelOf(field)}\n${formatRecord(value, `${indent}  `)}`
      : indent + labelOf(field).padEnd(width) + cell(value),
  );
  return [...lines, ...(typeof pem === 'string' ? ['', pem.trimEnd()] : [])].join('\n');
}

export function table<Row>(
  rows: readonly Row[],
  columns: readonly (keyof Row & string)[],
  what: string,
): Output {
  return { value: rows, text: () => (rows.length === 0 ? `No ${what}.` : formatTable(rows, columns)) };
}

export const record = (value: object): Output => ({ value, text: () => formatRecord(value) });
