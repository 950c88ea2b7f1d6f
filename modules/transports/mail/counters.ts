import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { Clock, HOUR, later } from '#runtime/clock.js';
import { Scheduler } from '#runtime/scheduler.js';
import { Database } from '#store/database.js';
import { selectRows } from '#store/rows.js';
import { MailCounterRow } from './entities.js';

/** What all instances remember for a while: how much mail went to an address, and what was already done. */
@Injectable()
export class MailCounters {
  constructor(
    private readonly database: Database,
    private readonly clock: Clock,
    scheduler: Scheduler,
  ) {
    scheduler.every(HOUR, 'mail tallies', async () => {
      await database.manager.query('DELETE FROM mail_tallies WHERE expires_at <= $1', [clock.now()]);
    });
  }

  async find(key: string): Promise<MailCounterRow | undefined> {
    const live = 'WHERE key = $1 AND expires_at > $2';
    return (await selectRows(this.database.manager, MailCounterRow, live, [key, this.clock.now()]))[0];
  }

  /** Returns the new count. The lifetime runs from the first one. */
  async add(manager: EntityManager, key: string, lifetime: number): Promise<number> {
    const now = this.clock.now();
    const [{ count }] = await manager.query<[{ count: number }]>(
      `INSERT INTO mail_tallies AS old VALUES ($1, 1, $3) ON CONFLICT (key) DO UPDATE SET
         count = CASE WHEN old.expires_at > $2 THEN old.count + 1 ELSE 1 END,
         expires_at = CASE WHEN old.expires_at > $2 THEN old.expires_at ELSE $3 END
       RETURNING count`,
      [key, now, later(now, lifetime)],
    );
    return count;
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
}
