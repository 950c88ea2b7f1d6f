import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { isId } from '#runtime/ids.js';
import { TokenRow } from '#store/entities/policy.js';
import { OPEN_STATUSES, RequestRow } from '#store/entities/requests.js';
import type { Change } from '#store/ledger.js';
import { selectRows, updateRow } from '#store/rows.js';
import { Vault } from '#store/vault.js';
import { RefusalLog } from '../refusal-log.js';
import type { Refusal } from '../refusal.js';
import { auditOf, unsealRequest, refusedRow } from './request-rows.js';
import { LATE_ANSWERS } from './stages.js';

/** `inline`: the requester gets the outcome in the exchange at hand. `late`: it has to be sent after them. */
export type Answering = 'inline' | 'late';

export const isOpen = ({ status }: RequestRow): boolean => OPEN_STATUSES.some((open) => open === status);

export async function findRequest(manager: EntityManager, id: string): Promise<RequestRow | undefined> {
  return isId(id) ? (await selectRows(manager, RequestRow, 'WHERE id = $1', [id]))[0] : undefined;
}

/** Ends requests that had to wait. Rows passed in must have been read inside the change. */
@Injectable()
export class OpenRequests {
  constructor(
    private readonly vault: Vault,
    private readonly refusalLog: RefusalLog,
  ) {}

  /** The request keeps its fingerprint, so that a repeat learns of the refusal. */
  async refuse(
    change: Change,
    row: RequestRow,
    refusal: Refusal,
    actor: string,
    answering: Answering,
  ): Promise<RequestRow> {
    const closed = {
      ...refusedRow(row, refusal),
      tokenId: null,
      sealed: null,
      expiresAt: null,
      claimedUntil: null,
    };
    if (answering === 'inline' && row.credential === 'anonymous') this.refusalLog.countAbandoned(row.peer);
    if (row.tokenId) await change.manager.decrement(TokenRow, { id: row.tokenId }, 'used', 1);
    change.audit(
      auditOf(closed, refusal.reason === 'rejected' ? 'request.rejected' : 'request.refused', actor),
    );
    return this.close(change, row, closed, answering);
  }

  async close(
    change: Change,
    open: RequestRow,
    closed: RequestRow,
    answering: Answering,
  ): Promise<RequestRow> {
    const { origin } = unsealRequest(this.vault, open);
    if (answering === 'late' && origin?.wayBack) {
      const { exchangeId, transport, peer, mailId, profile, wayBack } = origin;
      change.outbox.enqueue(LATE_ANSWERS, {
        requestId: open.id,
        arrival: { exchangeId, transport, peer, mailId, profile, wayBack, lateFor: open.credential },
      });
    }
    return updateRow(change.manager, RequestRow, { ...closed, updatedAt: change.now });
  }
}
