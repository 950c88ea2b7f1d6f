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

/** A longer cell pushes the rest of its line to the right. */
const WIDEST_COLUMN = 60;

/** The columns of a table, which widen to fit the rows that they are shown. */
export class TableLayout<Row> {
  private readonly labels: string[];
  private widths: number[];

  constructor(private readonly columns: readonly (keyof Row & string)[]) {
    this.labels = columns.map((column) => labelOf(column).toUpperCase());
    this.widths = this.labels.map(({ length }) => length);
  }

  fit(rows: readonly Row[]): void {
    for (const row of rows)
      this.widths = this.cellsOf(row).map(({ length }, index) => Math.max(length, this.widths[index] ?? 0));
  }

  heading(): string {
    return this.align(this.labels);
  }

  line(row: Row): string {
    return this.align(this.cellsOf(row));
  }

  private cellsOf(row: Row): string[] {
    return this.columns.map((column) => cell(row[column]) || '-');
  }

  private align(cells: readonly string[]): string {
    const padded = cells.map((text, index) => text.padEnd(Math.min(this.widths[index] ?? 0, WIDEST_COLUMN)));
    return padded.join('  ').trimEnd();
  }
}

export function formatTable<Row>(rows: readonly Row[], columns: readonly (keyof Row & string)[]): string {
  const layout = new TableLayout<Row>(columns);
  layout.fit(rows);
  return [layout.heading(), ...rows.map((row) => layout.line(row))].join('\n');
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
