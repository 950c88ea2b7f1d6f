import { countArgument, fingerprintArgument, parseTime } from '#cli/arguments.js';
import type { TokenOptions } from '#enrollment/credentials/tokens.js';
import { quoted } from '#pki/text.js';
import { parseGeneralName, type GeneralName } from '#pki/x509/general-name.js';
import { parseName } from '#pki/x509/name-parser.js';
import { OperatorError } from '#runtime/operator-error.js';

export interface TokenColumn {
  readonly name: string;
  read(cell: string, now: Date): TokenOptions;
}

/** A spreadsheet takes a long run of digits for a number, and saves it rounded. */
function unharmed(cell: string): string {
  if (/^\d([.,]\d+)?E\+\d+$/i.test(cell))
    throw new OperatorError(
      'The spreadsheet has rounded it to a number. Format the column as text, and enter it again.',
    );
  if (/^#(NAME\?|N\/A|REF!|VALUE!|DIV\/0!)$/.test(cell))
    throw new OperatorError(
      'It holds the error of a formula. Format the column as text, and enter it again.',
    );
  return cell;
}

/** A directory name takes its whole line, and a URI may hold commas. */
const readNames = (cell: string): GeneralName[] =>
  cell
    .split('\n')
    .flatMap((line) =>
      /^\s*dn:/i.test(line) ? [line] : line.split(/[,;]?(?<!:)\s+|[,;](?=(?:dns|email|ip|uri|upn):)/i),
    )
    .flatMap((name) => (/^\s*(dn|uri):|:\/\//i.test(name) ? [name] : name.split(/[,;]/)))
    .filter(Boolean)
    .map(parseGeneralName);

/** Spreadsheets save dates in the user's own order. That is taken wherever it can be read only one way. */
function toIsoDate(cell: string): string {
  const [, a = '', separator, b = '', c = '', time = ''] =
    /^(\d{1,4})([./-])(\d\d?)\2(\d{1,4})( .*)?$/.exec(cell) ?? [];
  if (a.length !== 4 && c.length !== 4) return cell;
  const isDayFirst = separator === '.' || Number(a) > 12 || Number(a) === Number(b);
  if (a.length !== 4 && !isDayFirst && Number(b) <= 12)
    throw new OperatorError(`${quoted(cell)} could have the day or the month first. Write it as 2030-01-31.`);
  const parts = a.length === 4 ? [a, b, c] : isDayFirst ? [c, b, a] : [c, a, b];
  return parts.map((part) => part.padStart(2, '0')).join('-') + time.replace(/^ (?=\d:)/, ' 0');
}

function readExpiry(cell: string, now: Date): Date {
  const time = parseTime(toIsoDate(cell), now);
  if (!time)
    throw new OperatorError(`${quoted(cell)} is not a date such as 2030-01-31 or a duration such as 30d.`);
  return time;
}

/** Named like the options of `tokens create`. */
export const TOKEN_COLUMNS: readonly TokenColumn[] = [
  { name: 'ref', read: (cell) => ({ reference: unharmed(cell) }) },
  { name: 'secret', read: (cell) => ({ secret: unharmed(cell) }) },
  { name: 'subject', read: (cell) => ({ subject: parseName(cell) }) },
  { name: 'san', read: (cell) => ({ names: readNames(cell) }) },
  { name: 'profile', read: (cell) => ({ profile: cell.toLowerCase() }) },
  { name: 'uses', read: (cell) => ({ uses: countArgument(cell.replace(/[.,]00?$/, '')) }) },
  { name: 'expires', read: (cell, now) => ({ expiresAt: readExpiry(cell, now) }) },
  { name: 'key-fingerprint', read: (cell) => ({ keyFingerprint: fingerprintArgument(cell) }) },
  { name: 'revocation-secret', read: (cell) => ({ revocationSecret: unharmed(cell) }) },
  { name: 'note', read: () => ({}) },
];

/** What `tokens list` calls them, and plurals. */
const OTHER_NAMES = new Map(
  Object.entries({ reference: 'ref', names: 'san', sans: 'san', expiresat: 'expires' }),
);

const bare = (name: string): string => name.toLowerCase().replace(/[\s\u200b"_-]/g, '');

export function columnNamed(header: string): TokenColumn | undefined {
  const wanted = /^\W*notes?\b[^,;\t|]*$/i.test(header)
    ? 'note'
    : (OTHER_NAMES.get(bare(header)) ?? bare(header));
  return TOKEN_COLUMNS.find(({ name }) => bare(name) === wanted);
}
