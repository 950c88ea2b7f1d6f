import { Injectable } from '@nestjs/common';
import { changeStatus } from '#enrollment/certificates/certificate-states.js';
import { WITHDRAWALS, type WithdrawnOrder } from '#enrollment/issuance/withdrawn-order.js';
import { certificateRow } from '#issuers/certificate-row.js';
import { UnprovenRefusal, type IssuedCertificate, type IssueResult } from '#issuers/issuer.js';
import { Issuers } from '#issuers/issuers.js';
import { Clock, later } from '#runtime/clock.js';
import { Database } from '#store/database.js';
import { CertificateRow } from '#store/entities/certificates.js';
import { Ledger, type Change } from '#store/ledger.js';
import { Outbox } from '#store/outbox.js';
import { insertRows } from '#store/rows.js';
import { CONCURRENCY, UpstreamIssuer } from './upstream-issuer.js';

/**
 * The CA may have issued for a rejected request without its answer arriving, and CMP cannot cancel a request.
 * So the order is followed to its end, and a certificate that comes of it is revoked.
 */
@Injectable()
export class Withdrawals {
  constructor(
    private readonly database: Database,
    private readonly ledger: Ledger,
    private readonly issuers: Issuers,
    private readonly outbox: Outbox,
    private readonly clock: Clock,
  ) {
    outbox.handle(WITHDRAWALS, (withdrawal) => this.follow(withdrawal), CONCURRENCY);
  }

  private async follow(withdrawal: WithdrawnOrder): Promise<void> {
    const { order } = withdrawal;
    const result = await this.ask(withdrawal);
    if (result.kind === 'issued') await this.ledger.write((change) => revoke(change, withdrawal, result));
    if (result.kind !== 'pending') return;
    const next = { ...withdrawal, onlyRefused: false, order: { ...order, state: result.state } };
    await this.outbox.write(this.database.manager, (batch) =>
      batch.enqueue(WITHDRAWALS, next, later(this.clock.now(), result.retryAfter)),
    );
  }

  private async ask({ issuer: name, order, onlyRefused }: WithdrawnOrder): Promise<IssueResult> {
    const issuer = await this.issuers.get(name);
    try {
      return await (issuer instanceof UpstreamIssuer ? issuer.followUp(order) : issuer.issue(order));
    } catch (error) {
      // The operator has acted on such claims. Asking on would only have the CA issue once the cause is mended.
      if (onlyRefused && error instanceof UnprovenRefusal) return { kind: 'refused', message: error.message };
      throw error;
    }
  }
}

/** The revocation reaches the issuer like that of any certificate that its client did not accept. */
async function revoke(
  change: Change,
  { issuer, profile, order }: WithdrawnOrder,
  issued: IssuedCertificate,
): Promise<void> {
  const row: CertificateRow = {
    ...certificateRow(issuer, issued, change.now),
    profile,
    status: 'unconfirmed',
    requestId: order.id,
  };
  await insertRows(change.manager, CertificateRow, [row]);
  change.audit({
    actor: 'gateway',
    action: 'certificate.issued',
    target: row.serial,
    details: { issuer, subject: row.subject },
  });
  await changeStatus(change, row, {
    actor: 'gateway',
    reason: 'cessationOfOperation',
    note: `an operator rejected the request ${order.id}`,
  });
}
