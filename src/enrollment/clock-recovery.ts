import { Injectable } from '@nestjs/common';
import { CLOCK_SKEW, later } from '#runtime/clock.js';
import { Log } from '#runtime/log.js';
import { ClockWatch } from '#store/clock-watch.js';
import type { Change } from '#store/ledger.js';

const MOST_NAMED = 20;

/** A handler that is called too early postpones itself again. */
const HASTEN_DELIVERIES = 'UPDATE deliveries SET due_at = $1 WHERE due_at > $2';

/** What an operator has to look at. */
const MISDATED = [
  {
    what: 'certificates',
    remedy: 'They are not valid yet: revoke them, and have their holders enroll again.',
    names: `SELECT serial AS name FROM certificates
      WHERE created_at > $1 AND not_before > $1 AND profile IS NOT NULL AND status <> 'revoked'`,
  },
  {
    what: 'tokens',
    remedy: 'They last too long: withdraw them.',
    names:
      'SELECT reference AS name FROM tokens WHERE created_at > $1 AND withdrawn_at IS NULL AND used < uses',
  },
];

/** Once the clock is set back, starts the work that waits for a wrong time. It changes no date that anyone relies on. */
@Injectable()
export class ClockRecovery {
  constructor(
    clockWatch: ClockWatch,
    private readonly log: Log,
  ) {
    clockWatch.whenSetBack((change) => this.recover(change));
  }

  private async recover(change: Change): Promise<void> {
    const { manager, now } = change;
    const future = later(now, CLOCK_SKEW);
    await manager.query(HASTEN_DELIVERIES, [now, future]);
    for (const { what, remedy, names } of MISDATED) {
      const rows = await manager.query<{ name: string; count: number }[]>(
        `SELECT name, count(*) OVER () FROM (${names}) AS misdated LIMIT ${MOST_NAMED}`,
        [future],
      );
      if (!rows[0]) continue;
      const details = { count: rows[0].count, first: rows.map(({ name }) => name) };
      change.audit({ actor: 'gateway', action: 'clock.misdated', target: what, details });
      this.log.alert(`if the clock is right now, ${what} were made by a wrong one. ${remedy}`, details);
    }
  }
}
