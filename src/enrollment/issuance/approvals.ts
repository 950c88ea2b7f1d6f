import { Injectable } from '@nestjs/common';
import { quoted } from '#pki/text.js';
import { NotFound } from '#runtime/not-found.js';
import { OperatorError } from '#runtime/operator-error.js';
import { Database } from '#store/database.js';
import { RequestRow } from '#store/entities/requests.js';
import { Ledger, type Change } from '#store/ledger.js';
import { updateRow } from '#store/rows.js';
import { Vault } from '#store/vault.js';
import type { EnrollmentRequest } from '../model.js';
import { Policy } from '../policy/policy.js';
import { Refusal } from '../refusal.js';
import { Requests } from '../requests.js';
import { DeferredIssuance } from './deferred-issuance.js';
import { findRequest, OpenRequests } from './open-requests.js';
import { Recovery } from './recovery.js';
import { checkRestated, differingNames, renamedIn, type Renaming } from './renaming.js';
import { auditOf, enrollmentRow, unsealRequest, sealRequest } from './request-rows.js';
import { scheduleIssuance } from './stages.js';
import { withdraw } from './withdrawn-order.js';

export interface Approval extends Renaming {
  /** Of the request as the approver read it. */
  readonly digest?: string;
}

/** An operator's decision on a request that waits. */
@Injectable()
export class Approvals {
  constructor(
    private readonly database: Database,
    private readonly ledger: Ledger,
    private readonly vault: Vault,
    private readonly policy: Policy,
    private readonly requests: Requests,
    private readonly deferredIssuance: DeferredIssuance,
    private readonly recovery: Recovery,
    private readonly openRequests: OpenRequests,
  ) {}

  /** A request that policy would now refuse stays pending, so that the operator can mend the cause or reject it. */
  async approve(actor: string, id: string, approval: Approval = {}): Promise<RequestRow> {
    const seen = await this.load(id, ['pending']);
    if (seen.approvers.includes(actor))
      throw new OperatorError(`The request ${id} needs a second approver: ${actor} has approved it already.`);
    const unsealed = unsealRequest(this.vault, seen);
    const isFirst = seen.approvers.length === 0;
    if (!isFirst || !unsealed.request) checkRestated(seen, unsealed.request, approval);
    await this.checkSeen(seen, approval);
    if (!unsealed.request) {
      return this.ledger.write(async (change) =>
        this.recovery.approve(change, await this.countApproval(change, seen, actor, approval)),
      );
    }
    const { subject = unsealed.request.subject, names = unsealed.request.names } = isFirst ? approval : {};
    const request: EnrollmentRequest = { ...unsealed.request, subject, names };
    const grant = await this.policy.judge(request, { admittedUnder: seen.profile ?? '' });
    if (grant instanceof Refusal)
      throw new OperatorError(`The request ${id} cannot be issued. ${grant.message}`);

    const row = await this.ledger.write(async (change) => {
      const { subject, details } = enrollmentRow(request, grant, change.now, 0);
      const renamed = isFirst ? differingNames(seen, { subject, ...details }) : seen.details.renamed;
      const named = { ...seen, subject, details: { ...details, renamed } };
      const counted = await this.countApproval(change, named, actor, approval);
      const isApproved = counted.approvers.length >= grant.approvals;
      if (isApproved) scheduleIssuance(change, id, grant.profile.issuer);
      const sealed = sealRequest(this.vault, seen.id, { ...unsealed, request });
      return updateRow(change.manager, RequestRow, {
        ...counted,
        sealed,
        ...(isApproved && { status: 'approved', expiresAt: null }),
      });
    });
    return row.status === 'approved' ? this.deferredIssuance.attempt(row.id, 'late') : row;
  }

  reject(actor: string, id: string, note?: string): Promise<RequestRow> {
    const refusal = new Refusal('rejected', `An operator rejected the request${note ? `: ${note}` : '.'}`);
    return this.ledger.write(async (change) => {
      const row = await this.load(id, ['pending', 'challenged', 'approved'], change);
      if (row.status === 'approved') await withdraw(change, this.vault, row.id);
      return this.openRequests.refuse(change, row, refusal, actor, 'late');
    });
  }

  /** An approval that names no digest is taken for one of the request as its sender made it. */
  private async checkSeen(row: RequestRow, approval: Approval): Promise<void> {
    if (approval.digest !== undefined) {
      if (approval.digest.toLowerCase() === (await this.requests.preview(row)).digest) return;
      throw new OperatorError(
        `The request ${row.id} does not have the digest ${quoted(approval.digest)}: it, its profile or what would be issued has changed since you read it. Look at it again.`,
      );
    }
    const unseen = (await renamedIn(this.database.manager, row)).filter((part) => !approval[part]);
    if (unseen.length > 0) {
      throw new OperatorError(
        `The request ${row.id} has had its ${unseen.join(' and ')} changed by ${row.approvers.join(', ')}. Look at it again, and approve it with the digest that it shows ("--digest", or "digest" in the API).`,
      );
    }
  }

  /** Counts only for the row that was checked, which nothing but another approval changes. */
  private async countApproval(
    change: Change,
    seen: RequestRow,
    actor: string,
    { digest }: Approval,
  ): Promise<RequestRow> {
    const { approvers } = await this.load(seen.id, ['pending'], change);
    if (approvers.length !== seen.approvers.length)
      throw new OperatorError(`The request ${seen.id} has just changed. Look at it again.`);
    const row = { ...seen, approvers: [...approvers, actor], updatedAt: change.now };
    const entry = auditOf(row, 'request.approved', actor);
    change.audit({ ...entry, details: { ...entry.details, digest } });
    return row;
  }

  private async load(
    id: string,
    statuses: readonly RequestRow['status'][],
    change?: Change,
  ): Promise<RequestRow> {
    const row = await findRequest((change ?? this.database).manager, id);
    if (!row) throw new NotFound(`There is no request ${quoted(id)}.`);
    if (!statuses.includes(row.status))
      throw new OperatorError(`The request ${id} is not pending but ${row.status}.`);
    return row;
  }
}
