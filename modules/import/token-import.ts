import { Injectable } from '@nestjs/common';
import { InvalidArgumentError } from 'commander';
import {
  Tokens,
  type CreatedToken,
  type TokenDraft,
  type TokenOptions,
} from '#enrollment/credentials/tokens.js';
import { PkiError } from '#pki/errors.js';
import { quoted } from '#pki/text.js';
import { Clock } from '#runtime/clock.js';
import { OperatorError } from '#runtime/operator-error.js';
import { Database } from '#store/database.js';
import { TokenRow } from '#store/entities/policy.js';
import { selectWhereIn } from '#store/rows.js';
import { CsvProblem, readCsvTable, type CsvRow } from './csv-table.js';
import { columnNamed, TOKEN_COLUMNS, type TokenColumn } from './token-columns.js';

export interface LineProblem {
  readonly line: number;
  readonly message: string;
}

/** One of the two is empty. */
export interface TokenImportResult {
  readonly tokens: readonly CreatedToken[];
  readonly problems: readonly LineProblem[];
}

type Columns = readonly (TokenColumn | undefined)[];

const COLUMN_LIST = TOKEN_COLUMNS.map(({ name }) => name).join(', ');

const TOTALS = /^(grand total|total|sum|summe|gesamt|ergebnis):?$/i;

/** A title that starts with "Note" is no header. */
const isTokenColumn = (header: string): boolean => (columnNamed(header)?.name ?? 'note') !== 'note';

function explanationOf(error: unknown): string {
  if (error instanceof OperatorError || error instanceof PkiError || error instanceof InvalidArgumentError)
    return error.message;
  throw error;
}

/** An unknown column is an error: with a misspelled `subject`, every token could get any name. */
function readHeader({ line, cells }: CsvRow): Columns {
  return cells.map((cell, index) => {
    const column = columnNamed(cell);
    if (cell !== '' && !column)
      throw new CsvProblem(
        line,
        `The column ${quoted(cell)} is not known. The columns are ${COLUMN_LIST}; start a header with "note" to have it ignored.`,
      );
    if (column && column.name !== 'note' && cells.map(columnNamed).indexOf(column) < index)
      throw new CsvProblem(line, `The column ${column.name} appears twice.`);
    return column;
  });
}

function readRow(columns: Columns, { cells, hasSeparator }: CsvRow, now: Date): TokenOptions {
  // Either would become a token for any name.
  if (columns.length > 1 && !hasSeparator)
    throw new OperatorError('The line has no separator, so it is no row of the table.');
  if (TOTALS.test(cells[0] ?? '')) throw new OperatorError('This looks like a row of totals. Remove it.');
  const parts = cells.map((cell, index) => {
    const column = columns[index];
    if (cell === '') return {};
    if (!column)
      throw new OperatorError(
        `Cell ${index + 1} has no header. Put quotes around a value that holds the separator.`,
      );
    try {
      if (cell.includes('\ufffd'))
        throw new OperatorError('A character was lost when the file was saved. Save it as "CSV UTF-8".');
      return column.read(cell, now);
    } catch (error) {
      throw new OperatorError(`Column ${column.name}: ${explanationOf(error)}`);
    }
  });
  const options = parts.reduce((all, part) => ({ ...all, ...part }), {});
  if (Object.keys(options).length === 0) throw new OperatorError('The row holds nothing but a note.');
  return options;
}

/** Creates tokens from a CSV file: all of them, or none. */
@Injectable()
export class TokenImport {
  constructor(
    private readonly database: Database,
    private readonly tokens: Tokens,
    private readonly clock: Clock,
  ) {}

  async run(actor: string, file: Buffer): Promise<TokenImportResult> {
    try {
      const [header, ...rest] = readCsvTable(file, isTokenColumn);
      if (!header) throw new CsvProblem(1, `The file has no header with any of the columns ${COLUMN_LIST}.`);
      // Files that were joined repeat their header.
      const rows = rest.filter(({ cells }) => String(cells) !== String(header.cells));
      const columns = readHeader(header);
      if (rows.length === 0) throw new CsvProblem(header.line, 'No rows follow the header.');
      return await this.create(actor, columns, rows);
    } catch (error) {
      if (!(error instanceof CsvProblem)) throw error;
      return { tokens: [], problems: [{ line: error.line, message: error.message }] };
    }
  }

  private async create(actor: string, columns: Columns, rows: readonly CsvRow[]): Promise<TokenImportResult> {
    const now = this.clock.now();
    const drafts: TokenDraft[] = [];
    const problems: LineProblem[] = [];
    const lineOf = new Map<string, number>();
    for (const row of rows) {
      const { line } = row;
      try {
        const draft = await this.tokens.draft(readRow(columns, row, now));
        const { reference } = draft.row;
        const earlier = lineOf.get(reference);
        if (earlier) throw new OperatorError(`The reference ${quoted(reference)} is on line ${earlier} too.`);
        lineOf.set(reference, line);
        drafts.push(draft);
      } catch (error) {
        problems.push({ line, message: explanationOf(error) });
      }
    }
    for (const { reference } of await selectWhereIn(this.database.manager, TokenRow, 'reference', [
      ...lineOf.keys(),
    ])) {
      const message = `A token with the reference ${quoted(reference)} exists already.`;
      problems.push({ line: lineOf.get(reference) ?? 0, message });
    }
    if (problems.length > 0) return { tokens: [], problems: problems.sort((a, b) => a.line - b.line) };
    await this.tokens.store(actor, drafts);
    return { tokens: drafts.map(({ created }) => created), problems };
  }
}
