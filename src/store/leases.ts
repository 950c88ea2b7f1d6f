// Reserves a row for one instance while it talks to a slow peer. Unlike a lock, a lease takes up no connection.
// The table has a column `leased_until`, which goes by the database's clock, the one that all instances share.
import type { EntityManager } from 'typeorm';
import { SECOND } from '#runtime/clock.js';

/** For so long after a crash, the row still waits. */
const LEASE = `interval '10 seconds'`;
const RENEW_EVERY = 3 * SECOND;

export const TAKE_LEASE = `leased_until = clock_timestamp() + ${LEASE}`;

/** A lease that ends too far ahead dates from before the clock was put back. */
export const IS_FREE = `(leased_until BETWEEN clock_timestamp() AND clock_timestamp() + ${LEASE}) IS NOT TRUE`;

export interface LeasedRow {
  readonly table: string;
  /** SQL that picks the row, with its values as `$1`, `$2`… */
  readonly where: string;
  readonly values: unknown[];
}

/** Renews a lease that has been taken until the work ends. The caller then gives it back. */
export async function keepingLease<Result>(
  manager: EntityManager,
  { table, where, values }: LeasedRow,
  work: () => Promise<Result>,
): Promise<Result> {
  const renewal = `UPDATE ${table} SET ${TAKE_LEASE} WHERE ${where} AND leased_until IS NOT NULL`;
  // A lease that lapses while the database is away has the work done twice at worst.
  const timer = setInterval(() => void manager.query(renewal, values).catch(() => undefined), RENEW_EVERY);
  try {
    return await work();
  } finally {
    clearInterval(timer);
  }
}

/** Undefined where someone else has the row. */
export async function underLease<Result>(
  manager: EntityManager,
  row: LeasedRow,
  work: () => Promise<Result>,
): Promise<Result | undefined> {
  const { table, where, values } = row;
  const take = `UPDATE ${table} SET ${TAKE_LEASE} WHERE ${where} AND ${IS_FREE}`;
  const [, taken] = await manager.query<[unknown, number]>(take, values);
  if (taken === 0) return undefined;
  try {
    return await keepingLease(manager, row, work);
  } finally {
    await manager.query(`UPDATE ${table} SET leased_until = NULL WHERE ${where}`, values);
  }
}
