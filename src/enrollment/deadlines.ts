import { Injectable } from '@nestjs/common';
import { SECOND } from '#runtime/clock.js';
import { Scheduler } from '#runtime/scheduler.js';
import { ClockWatch } from '#store/clock-watch.js';
import { Database } from '#store/database.js';
import { CertificateRow } from '#store/entities/certificates.js';
import { RequestRow } from '#store/entities/requests.js';
import { Ledger, type Change } from '#store/ledger.js';
import { selectRows } from '#store/rows.js';
import { isUnsettled } from '#store/unsettled.js';
import { changeStatus } from './certificates/certificate-states.js';
import { isOpen, OpenRequests } from './issuance/open-requests.js';
import { Refusal } from './refusal.js';

/** A deadline that only a jump of the clock has brought about waits until the jump is believed. */
const hasPassed = (deadline: string): string => `${deadline} < $1 AND (${deadline} < $2 OR created_at >= $3)`;
type Times = [now: Date, certain: Date, steadySince: Date];

const UNCONFIRMED = `WHERE status = 'unconfirmed' AND ${hasPassed('confirm_by')} AND NOT ${isUnsettled('certificates')}`;
const EXPIRED = `WHERE ${hasPassed('expires_at')} AND NOT ${isUnsettled('requests')}`;
/** With EXISTS the planner would scan a table whose statistics are stale. */
const ANY_DUE = `SELECT least(
  (SELECT confirm_by FROM certificates ${UNCONFIRMED} ORDER BY confirm_by LIMIT 1),
  (SELECT expires_at FROM requests ${EXPIRED} ORDER BY expires_at LIMIT 1)) IS NOT NULL AS due`;
const CLAIM = 'LIMIT 50 FOR UPDATE SKIP LOCKED';

/** Acts on deadlines that have passed. They stand in the database, so any instance meets them, also after a restart. */
@Injectable()
export class Deadlines {
  constructor(
    private readonly database: Database,
    private readonly ledger: Ledger,
    private readonly openRequests: OpenRequests,
    private readonly clockWatch: ClockWatch,
    scheduler: Scheduler,
  ) {
    scheduler.every(SECOND, 'deadlines', (stopping) => this.enforce(stopping));
  }

  async enforce(stopping?: AbortSignal): Promise<void> {
    while (!stopping?.aborted) {
      const { now, certain, steadySince } = await this.clockWatch.time();
      const times: Times = [now, certain, steadySince];
      const [{ due }] = await this.database.manager.query<[{ due: boolean }]>(ANY_DUE, times);
      if (!due) return;
      await this.ledger.write(async (change) => {
        await this.revokeUnconfirmed(change, times);
        await this.expireRequests(change, times);
      });
    }
  }

  /** RFC 4210 §5.1.1.2 */
  private async revokeUnconfirmed(change: Change, times: Times): Promise<void> {
    for (const row of await selectRows(change.manager, CertificateRow, `${UNCONFIRMED} ${CLAIM}`, times)) {
      await changeStatus(change, row, {
        actor: 'gateway',
        reason: 'cessationOfOperation',
        note: 'not confirmed in time',
      });
    }
  }

  private async expireRequests(change: Change, times: Times): Promise<void> {
    for (const row of await selectRows(change.manager, RequestRow, `${EXPIRED} ${CLAIM}`, times)) {
      if (isOpen(row)) {
        const what =
          row.status === 'pending' ? 'No operator decided on the request' : 'The challenge was not answered';
        await this.openRequests.refuse(
          change,
          row,
          new Refusal('lapsed', `${what} in time. Make a new request.`),
          'gateway',
          'late',
        );
      } else {
        await change.manager.update(RequestRow, row.id, { sealed: null, expiresAt: null });
      }
    }
  }
}
