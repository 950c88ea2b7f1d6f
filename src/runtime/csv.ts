import { stringify } from 'csv-stringify/sync';
import { printable } from '#pki/text.js';

export type CsvValue = string | number | boolean | Date | readonly string[] | null | undefined;

/** A formula can also start after blanks, or after a semicolon where that is the spreadsheet's separator. */
const FORMULA_START = /(^|;)(?=[\s"]{0,100}[=+\-@\uff1d\uff0b\uff0d\uff20]|[\s"]{101})/g;

function cellOf(value: CsvValue): string | number {
  if (typeof value === 'number') return value;
  const text =
    value instanceof Date
      ? value.toISOString()
      : Array.isArray(value)
        ? value.join(' ')
        : String(value ?? '');
  return printable(text).replace(FORMULA_START, "$1'");
}

/** RFC 4180, with the byte-order mark that Excel needs for UTF-8. No cell can act as a formula. */
export function toCsv(header: readonly string[], rows: readonly (readonly CsvValue[])[]): string {
  const records = [header, ...rows].map((row) => row.map(cellOf));
  return stringify(records, { bom: true, record_delimiter: 'windows', quoted_match: ';' });
}
