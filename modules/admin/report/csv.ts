import { toCsv } from '#runtime/csv.js';
import type { Holder } from './holders.js';
import type { MigrationReport } from './report.js';

const HOLDER_COLUMNS = [
  'subject',
  'names',
  'serial',
  'issuer',
  'profile',
  'protocol',
  'version',
  'transport',
  'key',
  'legacyFeatures',
  'lastSeenAt',
  'notAfter',
] as const;

/** One row for each group and day, ready for a pivot table. */
export function reportAsCsv({ total, groups }: MigrationReport): string {
  const rows = [{ id: 'total', ...total }, ...groups].flatMap(({ id, days }) =>
    days.map(({ day, certificates, holders, issued, refused }) => [
      day,
      id,
      certificates,
      holders,
      issued,
      refused,
    ]),
  );
  return toCsv(['day', 'group', 'certificates', 'holders', 'issued', 'refused'], rows);
}

/** In pieces, so that a million holders are never in memory together. */
export async function* holdersAsCsv(pages: AsyncIterable<Holder[]>): AsyncGenerator<string> {
  const header = toCsv(HOLDER_COLUMNS, []);
  yield header;
  for await (const holders of pages) {
    const rows = holders.map((holder) => HOLDER_COLUMNS.map((column) => holder[column]));
    yield toCsv(HOLDER_COLUMNS, rows).slice(header.length);
  }
}
