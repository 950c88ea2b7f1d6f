import type { ObjectLiteral, SelectQueryBuilder } from 'typeorm';

/** A stretch of a list, newest first. Without a limit, the whole list. */
export interface Page {
  readonly limit?: number;
  /** The row id at which the page before ended. */
  readonly before?: string;
}

/** Pages by key and not by offset, so that the millionth row costs what the first does. */
export function fetchPage<Row extends ObjectLiteral>(
  query: SelectQueryBuilder<Row>,
  { limit, before }: Page,
): Promise<Row[]> {
  if (before !== undefined) query.andWhere(`${query.alias}.id < :before`, { before });
  return query.orderBy(`${query.alias}.id`, 'DESC').limit(limit).getMany();
}

export const ROWS_PER_PAGE = 500;

/** A whole list, a page at a time. No transaction stays open in between, so the reader may take its time. */
export async function* allPages<Row extends { id: string }>(
  fetch: (page: Page) => Promise<Row[]>,
): AsyncGenerator<Row[]> {
  let before: string | undefined;
  do {
    const rows = await fetch({ limit: ROWS_PER_PAGE, before });
    yield rows;
    before = rows[ROWS_PER_PAGE - 1]?.id;
  } while (before !== undefined);
}
