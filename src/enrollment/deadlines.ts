import { Injectable } from '@nestjs/common';
import { Clock, SECOND } from '#runtime/clock.js';
import { Scheduler } from '#runtime/scheduler.js';
import { Database } from '#store/database.js';
import { CertificateRow } from '#store/entities/certificates.js';
import { RequestRow } from '#store/entities/requests.js';
import { Ledger, type Change } from '#store/ledger.js';
import { selectRows } from '#store/rows.js';
import { isUnsettled } from '#store/unsettled.js';
import { changeStatus } from './certificates/certificate-states.js';
import { isOpen, OpenRequests } from './issuance/open-requests.js';
import { Refusal } from './refusal.js';

const UNCONFIRMED = `WHERE status = 'unconfirmed' AND confirm_by < $1 AND NOT ${isUnsettled('certificates')}`;
const EXPIRED = `WHERE expires_at < $1 AND NOT ${isUnsettled('requests')}`;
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
    private readonly clock: Clock,
    scheduler: Scheduler,
  ) {
    scheduler.every(SECOND, 'deadlines', (stopping) => this.enforce(stopping));
  }

  async enforce(stopping?: AbortSignal): Promise<void> {
    while (
      !stopping?.aborted &&
      (await this.database.manager.query<[{ due: boolean }]>(ANY_DUE, [this.clock.now()]))[0].due
    ) {
      await this.ledger.write(async (change) => {
        await this.revokeUnconfirmed(change);
        await this.expireRequests(change);
      });
    }
  }

  /** RFC 4210 §5.1.1.2 */
  private async revokeUnconfirmed(change: Change): Promise<void> {
    for (const row of await selectRows(change.manager, CertificateRow, `${UNCONFIRMED} ${CLAIM}`, [
      change.now,
    ])) {
      await changeStatus(change, row, {
        actor: 'gateway',
        reason: 'cessationOfOperation',
        note: 'not confirmed in time',
      });
    }
  }

  private async expireRequests(change: Change): Promise<void> {
    for (const row of await selectRows(change.manager, RequestRow, `${EXPIRED} ${CLAIM}`, [change.now])) {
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
