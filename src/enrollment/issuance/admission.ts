import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { Settings } from '#config/settings.js';
import { Batcher } from '#runtime/batcher.js';
import type { TokenRow } from '#store/entities/policy.js';
import { RequestRow } from '#store/entities/requests.js';
import { isNotOutage } from '#store/errors.js';
import { Ledger, type Change } from '#store/ledger.js';
import { insertRows, together } from '#store/rows.js';
import type { RequestBase } from '../model.js';
import {
  checkCredentialStatus,
  loadCredentialStatuses,
  type CredentialStatus,
  type StatusQuery,
} from '../policy/credential-status.js';
import { checkEscrow } from '../policy/escrow.js';
import { RefusalLog } from '../refusal-log.js';
import { orRefusal, Refusal } from '../refusal.js';
import { IssuanceRecords, type IssuanceRecord } from './issuance-records.js';
import { loadEarlierOrPruned } from './pruned-requests.js';
import { countsAsNew, repeatKeyOf } from './repeats.js';
import { auditOf, bindingOf, refusedRow, transactionKey } from './request-rows.js';
import { announceStage, type Stage } from './stages.js';
import { OPEN, WaitingQuota } from './waiting-quota.js';

/** What policy would like to do with a request, if nothing has changed by the time of the commit. */
export type Proposal = {
  readonly request: RequestBase;
  readonly query: StatusQuery;
  /** Refused, until the commit admits it. */
  readonly row: RequestRow;
  /** Its proof of possession failed. */
  readonly isUnproven?: boolean;
} & (
  | { readonly kind: 'refuse'; readonly refusal: Refusal }
  | { readonly kind: 'issue'; readonly record: IssuanceRecord }
  | {
      readonly kind: 'wait';
      readonly stage: Stage;
      readonly issuer: string;
      readonly fields: Partial<RequestRow>;
    }
);

export interface Admitted {
  /** The proposal's own row, or that of an earlier request which this one repeats. */
  readonly row: RequestRow;
  readonly isRepeat: boolean;
}

const GATHERING_MS = 10;

/** The transactions among these that still wait for something, each with the message that opened it. */
async function loadLiveTransactions(
  manager: EntityManager,
  requests: readonly RequestBase[],
): Promise<Map<string, Buffer>> {
  const keys = requests.flatMap(({ transaction, origin }) =>
    transaction ? [transactionKey(origin.protocol, transaction.id)] : [],
  );
  if (keys.length === 0) return new Map();
  const rows = await manager.query<{ key: string; opening: Buffer }[]>(
    `SELECT transaction_id AS key, opening FROM requests r WHERE transaction_id = ANY($1)
     AND (status IN ${OPEN} OR (SELECT status FROM certificates WHERE id = r.certificate_id) = 'unconfirmed')`,
    [keys],
  );
  return new Map(rows.map(({ key, opening }) => [key, opening]));
}

type Facts = [
  credentialStatusOf: (query: StatusQuery) => CredentialStatus,
  earlier: Map<string, RequestRow>,
  live: Map<string, Buffer>,
];

function loadFacts(manager: EntityManager, proposals: readonly Proposal[]): Promise<Facts> {
  const requests = proposals.map(({ request }) => request);
  const queries = proposals.map(({ query }) => query);
  return together([
    loadCredentialStatuses(manager, queries),
    loadEarlierOrPruned(manager, requests),
    loadLiveTransactions(manager, requests),
  ]);
}

/** One commit's worth of admissions. It keeps track of what earlier ones in the same commit have taken. */
class Round {
  readonly rows: RequestRow[] = [];
  readonly record: IssuanceRecord[] = [];
  readonly usedTokens = new Set<TokenRow>();

  constructor(
    private readonly change: Change,
    private readonly earlier: Map<string, RequestRow>,
    private readonly live: Map<string, Buffer>,
    private readonly waitingQuota: WaitingQuota,
    private readonly refusalLog: RefusalLog,
  ) {}

  async admit(proposal: Proposal, credentialStatus: CredentialStatus): Promise<Admitted> {
    const { request } = proposal;
    const { manager, now } = this.change;
    // A failed proof is refused even where its signed part was seen before.
    if (proposal.kind === 'refuse' && proposal.isUnproven) return this.refuse(proposal, proposal.refusal);
    const earlier = this.earlier.get(repeatKeyOf(request));
    if (earlier && (this.rows.includes(earlier) || !(await countsAsNew(manager, request, earlier, now))))
      return { row: earlier, isRepeat: true };

    const conflict = this.transactionConflict(request);
    if (conflict) return this.refuse(proposal, conflict);
    if (proposal.kind === 'refuse') return this.refuse(proposal, proposal.refusal);
    const takesUse = proposal.row.kind !== 'recovery';
    const refusal =
      orRefusal(() => checkCredentialStatus(credentialStatus, takesUse ? 'new' : 'act', now)) ??
      this.escrowConflict(proposal, credentialStatus) ??
      (await this.queueConflict(proposal));
    if (refusal) return this.refuse(proposal, refusal);

    if (earlier) await manager.update(RequestRow, earlier.id, { fingerprint: null });
    const token = takesUse ? credentialStatus.token : undefined;
    if (token) {
      token.used++;
      this.usedTokens.add(token);
    }
    return {
      row: this.accept(proposal, { ...bindingOf(request), tokenId: token?.id ?? null }),
      isRepeat: false,
    };
  }

  private accept(proposal: Exclude<Proposal, { kind: 'refuse' }>, binding: Partial<RequestRow>): RequestRow {
    let row: RequestRow;
    if (proposal.kind === 'issue') {
      row = { ...proposal.record.request, ...binding };
      this.record.push(proposal.record);
    } else {
      const { status, expiresAt } = proposal.stage;
      row = { ...proposal.row, ...proposal.fields, ...binding, status, expiresAt };
      announceStage(this.change, row, proposal.stage, proposal.issuer);
    }
    const staysLive = proposal.kind === 'wait' || proposal.record.certificate.status === 'unconfirmed';
    if (staysLive && row.transactionId && row.opening) this.live.set(row.transactionId, row.opening);
    this.earlier.set(repeatKeyOf(proposal.request), row);
    this.rows.push(row);
    return row;
  }

  private refuse(proposal: Proposal, refusal: Refusal): Admitted {
    const { requester, origin } = proposal.request;
    const row = refusedRow(proposal.row, refusal);
    if (this.refusalLog.mayStore(requester, origin.peer)) {
      this.rows.push(row);
      this.change.audit(auditOf(row, 'request.refused'));
    }
    return { row, isRepeat: false };
  }

  private escrowConflict(proposal: Proposal, credentialStatus: CredentialStatus): Refusal | undefined {
    if (proposal.kind !== 'issue') return undefined;
    const { certificate, keyUse } = proposal.record;
    const ofSameKey = this.record.filter((other) =>
      other.certificate.keyIdentity.equals(certificate.keyIdentity),
    );
    const known = {
      requestedKeyIsArchived:
        ofSameKey.some((other) => other.keyUse.archives) || credentialStatus.requestedKeyIsArchived,
      certificatesOfKey: ofSameKey
        .map((other) => other.certificate)
        .concat(credentialStatus.certificatesOfKey ?? []),
    };
    return orRefusal(() => checkEscrow(keyUse, known)) ?? undefined;
  }

  private transactionConflict({ transaction, origin }: RequestBase): Refusal | undefined {
    const opening = transaction && this.live.get(transactionKey(origin.protocol, transaction.id));
    if (!opening || opening.equals(transaction.opening)) return undefined;
    return new Refusal(
      'transaction-in-use',
      'Another transaction with this id is still in progress. Use a new, random id.',
    );
  }

  /** What only waits for its issuer has been granted, and needs no place. */
  private async queueConflict(proposal: Proposal): Promise<Refusal | undefined> {
    if (proposal.kind !== 'wait' || proposal.stage.status === 'approved') return undefined;
    const { request, row, fields } = proposal;
    return (
      this.refusalLog.objectionToWaiting(request.requester, row.peer) ??
      this.waitingQuota.enter({ ...row, ...fields })
    );
  }
}

/**
 * Commits new requests, many at a time (group commit). Whatever can change between policy's decision and
 * the commit is checked again here, under the ledger's lock: repeats, transaction ids, token uses, revocations,
 * archived keys.
 */
@Injectable()
export class Admission {
  private readonly batcher = new Batcher(
    (proposals: Proposal[]) =>
      this.ledger.writeRoutine(
        (manager) => loadFacts(manager, proposals),
        (change, facts) => this.commit(change, proposals, facts),
      ),
    isNotOutage,
    GATHERING_MS,
  );

  constructor(
    private readonly ledger: Ledger,
    private readonly records: IssuanceRecords,
    private readonly refusalLog: RefusalLog,
    private readonly settings: Settings,
  ) {}

  admit(proposal: Proposal): Promise<Admitted> {
    return this.batcher.add(proposal);
  }

  private async commit(change: Change, proposals: readonly Proposal[], facts: Facts): Promise<Admitted[]> {
    const { manager } = change;
    const [credentialStatusOf, earlier, live] = facts;
    const waitingQuota = new WaitingQuota(manager, this.settings.limits);
    const round = new Round(change, earlier, live, waitingQuota, this.refusalLog);
    const results: Admitted[] = [];
    for (const proposal of proposals)
      results.push(await round.admit(proposal, credentialStatusOf(proposal.query)));

    change.send(insertRows(manager, RequestRow, round.rows));
    for (const { id, used } of round.usedTokens)
      change.send(manager.query('UPDATE tokens SET used = $2 WHERE id = $1', [id, used]));
    await this.records.store(change, round.record);
    return results;
  }
}
