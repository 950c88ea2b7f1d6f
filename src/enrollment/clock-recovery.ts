import { Injectable } from '@nestjs/common';
import { CLOCK_SKEW, later } from '#runtime/clock.js';
import { Log } from '#runtime/log.js';
import { ClockWatch } from '#store/clock-watch.js';
import type { Change } from '#store/ledger.js';

const MOST_NAMED = 20;

/** A handler that is called too early postpones itself again. A locked row gets its time from the attempt under way. */
const HASTEN_DELIVERIES = `UPDATE deliveries SET due_at = $1
  WHERE id IN (SELECT id FROM deliveries WHERE due_at > $2 FOR UPDATE SKIP LOCKED)`;
const RELEASE_CLAIMS = `UPDATE requests SET claimed_until = NULL WHERE status = 'approved' AND claimed_until > $1`;

/** What an operator has to look at. Each gives names. */
const MISDATED = {
  'certificates that are not valid yet. Revoke them, and have their holders enroll again': `SELECT serial AS name
    FROM certificates WHERE created_at > $1 AND not_before > $1 AND profile IS NOT NULL AND status <> 'revoked'`,
  'tokens that last too long. Withdraw them': `SELECT reference AS name
    FROM tokens WHERE created_at > $1 AND withdrawn_at IS NULL AND used < uses`,
};

/** Once the clock is set back, starts the work that waits for a wrong time. It changes no date that anyone relies on. */
@Injectable()
export class ClockRecovery {
  constructor(
    clockWatch: ClockWatch,
    private readonly log: Log,
  ) {
    clockWatch.whenSetBack((change) => this.recover(change));
  }

  private async recover({ manager, now }: Change): Promise<void> {
    const future = later(now, CLOCK_SKEW);
    await manager.query(HASTEN_DELIVERIES, [now, future]);
    await manager.query(RELEASE_CLAIMS, [future]);
    for (const [what, query] of Object.entries(MISDATED)) {
      const rows = await manager.query<{ name: string; count: number }[]>(
        `SELECT name, count(*) OVER () FROM (${query}) AS misdated LIMIT ${MOST_NAMED}`,
        [future],
      );
      if (rows[0])
        this.log.warn(`if the clock is right now, the wrong one has left ${what}`, {
          count: rows[0].count,
          first: rows.map(({ name }) => name),
        });
    }
  }
}
