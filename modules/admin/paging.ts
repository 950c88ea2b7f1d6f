import { isId } from '#runtime/ids.js';
import { OperatorError } from '#runtime/operator-error.js';
import type { Page } from '#store/page.js';

export const FIRST_ID = '00000000-0000-0000-0000-000000000000';
export const LAST_ID = 'ffffffff-ffff-ffff-ffff-ffffffffffff';

export interface PageQuery {
  readonly limit: number;
  /** The `next` of the page before. */
  readonly cursor?: string;
}

export interface Paged<Item> {
  readonly items: Item[];
  /** Null on the last page. */
  readonly next: string | null;
}

export const badCursor = (): OperatorError => new OperatorError('The cursor is not one that this list gave.');

/** @param rows up to one more than the limit, which tells whether another page follows. */
export function cutPage<Row>(rows: Row[], limit: number, cursorOf: (row: Row) => string): Paged<Row> {
  const last = rows.length > limit ? rows[limit - 1] : undefined;
  return { items: rows.slice(0, limit), next: last === undefined ? null : cursorOf(last) };
}

/** A page of a list that is ordered by row id. */
export async function pageById<Row extends { id: string | number }>(
  { limit, cursor }: PageQuery,
  fetch: (page: Page) => Promise<Row[]>,
  isCursor = isId,
): Promise<Paged<Row>> {
  if (cursor !== undefined && !isCursor(cursor)) throw badCursor();
  return cutPage(await fetch({ limit: limit + 1, before: cursor }), limit, ({ id }) => String(id));
}

/** For a list that is ordered by some value and then by row id. */
export const cursorAt = (value: string, id: string): string => Buffer.from(id + value).toString('base64url');

export function readCursor(cursor: string): { value: string; id: string } {
  const text = Buffer.from(cursor, 'base64url').toString();
  const id = text.slice(0, 36);
  if (!isId(id) || text.includes('\0')) throw badCursor();
  return { value: text.slice(36), id };
}

/** A page of a short list that is already in memory. */
export function pageOfAll<Item>(
  items: readonly Item[],
  { limit, cursor = '' }: PageQuery,
  keyOf: (item: Item) => string,
): Paged<Item> {
  const rest = items.filter((item) => keyOf(item) > cursor).sort((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1));
  return cutPage(rest, limit, keyOf);
}

/** The cursor of the audit trail. */
export const isSequenceNumber = (text: string): boolean => /^\d{1,15}$/.test(text);
