import { Injectable } from '@nestjs/common';
import type { GeneralName } from '../../pki/general-name.js';
import type { Name } from '../../pki/name.js';
import { quoted } from '../../pki/text.js';
import { NotFound } from '../../runtime/not-found.js';
import { OperatorError } from '../../runtime/operator-error.js';
import { Database } from '../../store/database.js';
import { RequestRow } from '../../store/entities/requests.js';
import { Ledger, type Change } from '../../store/ledger.js';
import { updateRow } from '../../store/rows.js';
import { Vault } from '../../store/vault.js';
import type { EnrollmentRequest } from '../model.js';
import { Policy } from '../policy/policy.js';
import { Refusal } from '../refusal.js';
import { Fulfilment } from './fulfilment.js';
import { findRequest, OpenRequests } from './open-requests.js';
import { Recovery } from './recovery.js';
import { auditOf, enrollmentRow, openDossier, sealDossier } from './request-rows.js';
import { scheduleIssuance } from './stages.js';
import { withdraw } from './withdrawal.js';

/** Names that the approver gives a request in place of its own. */
export interface Renaming {
  readonly subject?: Name;
  readonly names?: readonly GeneralName[];
}

/** An operator's decision on a request that waits. */
@Injectable()
export class Approvals {
  constructor(
    private readonly database: Database,
    private readonly ledger: Ledger,
    private readonly vault: Vault,
    private readonly policy: Policy,
    private readonly fulfilment: Fulfilment,
    private readonly recovery: Recovery,
    private readonly openRequests: OpenRequests,
  ) {}

  /** A request that policy would now refuse stays pending, so that the operator can mend the cause or reject it. */
  async approve(actor: string, id: string, renaming: Renaming = {}): Promise<RequestRow> {
    const seen = await this.load(id, ['pending']);
    const dossier = openDossier(this.vault, seen);
    if (!dossier.request) {
      return this.ledger.write(async (change) =>
        this.recovery.approve(change, await this.countApproval(change, seen, actor)),
      );
    }
    const { subject = dossier.request.subject, names = dossier.request.names } = renaming;
    if ((renaming.subject ?? renaming.names) && seen.approvers.length > 0) {
      throw new OperatorError(
        `The request ${id} cannot be renamed: ${seen.approvers.join(', ')} approved it under its present names.`,
      );
    }
    const request: EnrollmentRequest = { ...dossier.request, subject, names };
    const grant = await this.policy.judge(request, { admittedUnder: seen.profile ?? '' });
    if (grant instanceof Refusal)
      throw new OperatorError(`The request ${id} cannot be issued. ${grant.message}`);

    const row = await this.ledger.write(async (change) => {
      const { subject, details } = enrollmentRow(request, grant, change.now, 0);
      const counted = await this.countApproval(change, { ...seen, subject, details }, actor);
      const isApproved = counted.approvers.length >= grant.approvals;
      if (isApproved) scheduleIssuance(change, id);
      const sealed = sealDossier(this.vault, seen.id, { ...dossier, request });
      return updateRow(change.manager, RequestRow, {
        ...counted,
        sealed,
        ...(isApproved && { status: 'approved', expiresAt: null }),
      });
    });
    return row.status === 'approved' ? this.fulfilment.attempt(row.id, 'late') : row;
  }

  reject(actor: string, id: string, note?: string): Promise<RequestRow> {
    const refusal = new Refusal('rejected', `An operator rejected the request${note ? `: ${note}` : '.'}`);
    return this.ledger.write(async (change) => {
      const row = await this.load(id, ['pending', 'challenged', 'approved'], change);
      if (row.status === 'approved') await withdraw(change, this.vault, row.id);
      return this.openRequests.refuse(change, row, refusal, actor, 'late');
    });
  }

  /** Counts only for the request as the approver saw it. */
  private async countApproval(change: Change, seen: RequestRow, actor: string): Promise<RequestRow> {
    const { approvers } = await this.load(seen.id, ['pending'], change);
    if (approvers.includes(actor))
      throw new OperatorError(
        `The request ${seen.id} needs a second approver: ${actor} has approved it already.`,
      );
    if (approvers.length !== seen.approvers.length)
      throw new OperatorError(`The request ${seen.id} has just changed. Look at it again.`);
    const row = { ...seen, approvers: [...approvers, actor], updatedAt: change.now };
    change.audit(auditOf(row, 'request.approved', actor));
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
