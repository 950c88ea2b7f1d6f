import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { Clock, CLOCK_SKEW, HOUR, later } from '#runtime/clock.js';
import { Scheduler } from '#runtime/scheduler.js';
import { ClockWatch } from '#store/clock-watch.js';
import { Database } from '#store/database.js';
import { selectRows } from '#store/rows.js';
import { MailCounterRow } from './entities.js';

type Tally = Pick<MailCounterRow, 'count' | 'expiresAt'>;

/** An end that lies more than a lifetime ahead was set by a wrong clock, and is brought forward. */
const COUNT = `INSERT INTO mail_tallies AS old VALUES ($1, 1, $3) ON CONFLICT (key) DO UPDATE SET
    count = CASE WHEN old.expires_at > $2 THEN old.count + 1 ELSE 1 END,
    expires_at = CASE WHEN old.expires_at > $2 THEN least(old.expires_at, $3) ELSE $3 END
  RETURNING count, expires_at AS "expiresAt"`;

/** Keys are ordered by their bytes, so the index finds those that start with $1. */
const STARTING = `key >= $1 AND key < $1 || chr(127)`;

/** What all instances remember for a while: how much mail went to an address, and what was already done. */
@Injectable()
export class MailCounters {
  constructor(
    private readonly database: Database,
    private readonly clock: Clock,
    clockWatch: ClockWatch,
    scheduler: Scheduler,
  ) {
    scheduler.every(HOUR, 'mail tallies', async () => {
      const { certain } = await clockWatch.time();
      await database.manager.query('DELETE FROM mail_tallies WHERE expires_at <= $1', [certain]);
    });
  }

  async find(key: string): Promise<MailCounterRow | undefined> {
    const live = 'WHERE key = $1 AND expires_at > $2';
    return (await selectRows(this.database.manager, MailCounterRow, live, [key, this.clock.now()]))[0];
  }

  /** Returns the new count. The lifetime runs from the first one. */
  async add(manager: EntityManager, key: string, lifetime: number): Promise<number> {
    return (await this.count(manager, key, lifetime)).count;
  }

  /** Counts one more, or else says when there is room again. Several may ask at once. */
  reserve(key: string, limit: number, lifetime: number): Promise<Date | undefined> {
    return this.database.manager.transaction(async (manager) => {
      const { count, expiresAt } = await this.count(manager, key, lifetime);
      if (count <= limit) return undefined;
      await this.release(key, manager);
      return expiresAt;
    });
  }

  async release(key: string, manager = this.database.manager): Promise<void> {
    await manager.query('UPDATE mail_tallies SET count = count - 1 WHERE key = $1 AND count > 0', [key]);
  }

  async forget(manager: EntityManager, key: string): Promise<void> {
    await manager.delete(MailCounterRow, key);
  }

  /** Forgets those that were made at a time that is still to come. */
  async forgetFuture(manager: EntityManager, prefix: string, lifetime: number): Promise<void> {
    const latest = later(this.clock.now(), lifetime + CLOCK_SKEW);
    await manager.query(`DELETE FROM mail_tallies WHERE ${STARTING} AND expires_at > $2`, [prefix, latest]);
  }

  /** What follows the prefix in each key that has it. */
  async list(manager: EntityManager, prefix: string): Promise<string[]> {
    const rows = await selectRows(manager, MailCounterRow, `WHERE ${STARTING} ORDER BY key`, [prefix]);
    return rows.map(({ key }) => key.slice(prefix.length));
  }

  /** As `list`, and forgets them. */
  async takeAll(manager: EntityManager, prefix: string): Promise<string[]> {
    const rests = await this.list(manager, prefix);
    await manager.query('DELETE FROM mail_tallies WHERE key = ANY($1)', [rests.map((rest) => prefix + rest)]);
    return rests;
  }

  /** Starts the lifetime anew, where there is such a count. */
  async prolong(key: string, lifetime: number): Promise<void> {
    await this.database.manager.update(MailCounterRow, key, { expiresAt: later(this.clock.now(), lifetime) });
  }

  /** Does the work unless some instance has done it within the lifetime. Work and memory commit together. */
  async once(key: string, lifetime: number, work: (manager: EntityManager) => Promise<void>): Promise<void> {
    await this.database.manager.transaction(async (manager) => {
      if ((await this.add(manager, key, lifetime)) === 1) await work(manager);
    });
  }

  private async count(manager: EntityManager, key: string, lifetime: number): Promise<Tally> {
    const now = this.clock.now();
    return (await manager.query<[Tally]>(COUNT, [key, now, later(now, lifetime)]))[0];
  }
}
