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
