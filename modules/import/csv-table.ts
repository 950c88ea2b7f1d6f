// Reads CSV as spreadsheets save it: any usual encoding, separator and line ending, with a title or empty rows.
import { isUtf8 } from 'node:buffer';
import { CsvError, parse } from 'csv-parse/sync';
import { decodeText } from '#pki/text.js';

export interface CsvRow {
  /** Where the row starts, since a cell may span lines. */
  readonly line: number;
  /** Trimmed, and without empty ones at the end. */
  readonly cells: readonly string[];
  readonly hasSeparator: boolean;
}

export class CsvProblem extends Error {
  constructor(
    readonly line: number,
    message: string,
  ) {
    super(message);
  }
}

const SEPARATORS = [',', ';', '\t', '|'];
/** For a file of one column, whose commas are part of its values. */
const NO_SEPARATOR = '\0';
const MAX_TITLE_LINES = 20;
const WORKBOOK = /^(504b0304|d0cf11e0)/;

/** Each conversion of a file to CRLF may have added a CR. */
const LINE_END = /(?<!\r)\r+\n|[\r\n]/;
/** An accented letter in UTF-8, seen byte by byte. */
const UTF8_LETTER = /[\xc3-\xc5\xd0\xd1][\x80-\xbf]/;

/** One stray byte would have a UTF-8 file read as Windows-1252, and garble every name in it. */
function refuseMixedEncodings(file: Buffer): void {
  const bytes = file.toString('latin1');
  if (isUtf8(file) || file.subarray(0, 4).includes(0) || !UTF8_LETTER.test(bytes)) return;
  const index = bytes.split(LINE_END).findIndex((line) => !isUtf8(Buffer.from(line, 'latin1')));
  throw new CsvProblem(
    index + 1,
    'This line is not UTF-8, though other text in the file is. Save it as "CSV UTF-8".',
  );
}

function parseRows(text: string, delimiter: string, firstLine: number): CsvRow[] {
  const rows: CsvRow[] = [];
  let line = firstLine;
  try {
    parse(text, {
      delimiter,
      record_delimiter: '\n',
      relax_column_count: true,
      relax_quotes: true,
      trim: true,
      on_record: (record: string[], { lines }) => {
        const cells = record.map((cell) =>
          cell
            .replace(/^[\s\u200b]+/, '')
            .replace(/\u200b/g, '')
            .trimEnd(),
        );
        if (cells.some(Boolean))
          rows.push({
            line,
            cells: cells.slice(0, cells.findLastIndex(Boolean) + 1),
            hasSeparator: record.length > 1,
          });
        line = firstLine + lines;
        return null;
      },
    });
  } catch (error) {
    // The parser's own message would show the cell, which may be a secret.
    if (error instanceof CsvError)
      throw new CsvProblem(line, 'A quoted cell is not closed, or has text after its closing quote.');
    throw error;
  }
  return rows;
}

/** The header, and then the rows that are not empty. The header is the first line that names a column. */
export function readCsvTable(file: Buffer, isColumn: (name: string) => boolean): CsvRow[] {
  if (WORKBOOK.test(file.toString('hex', 0, 4)))
    throw new CsvProblem(1, 'This is a workbook, not CSV. Save it as "CSV UTF-8".');
  refuseMixedEncodings(file);
  // Old tools end a file with Ctrl-Z.
  const lines = decodeText(file).replaceAll('\x1a', '').split(LINE_END);
  for (const [index, text] of lines.slice(0, MAX_TITLE_LINES).entries()) {
    const countWith = (separator: string): number => text.split(separator).filter(isColumn).length;
    const [best = ','] = SEPARATORS.toSorted((a, b) => countWith(b) - countWith(a));
    if (countWith(best) === 0) continue;
    const separator = text.includes(best) ? best : NO_SEPARATOR;
    return parseRows(lines.slice(index).join('\n'), separator, index + 1);
  }
  return [];
}
