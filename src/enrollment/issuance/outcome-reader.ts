import { Injectable } from '@nestjs/common';
import { parseDuration } from '#config/values.js';
import { Clock, later } from '#runtime/clock.js';
import { Database } from '#store/database.js';
import { CertificateRow, countsAsRevoked } from '#store/entities/certificates.js';
import type { RequestRow } from '#store/entities/requests.js';
import { Vault } from '#store/vault.js';
import type { EnrollmentOutcome, Issued, Refused } from '../model.js';
import { Profiles } from '../profiles/profiles.js';
import type { Reason } from '../refusal.js';
import { unsealRequest } from './request-rows.js';

const SHORTEST_POLL = 2;
const LONGEST_POLL = 300;

export function refusedOutcome({ id, reason, message }: RequestRow): Refused {
  return { kind: 'refused', requestId: id, reason: reason as Reason, message: message ?? '' };
}

export function issuedOutcome(
  row: RequestRow,
  certificate: CertificateRow,
  privateKey: Buffer | undefined,
): Issued {
  const { id, der, serial, keyId, confirmBy, concealed } = certificate;
  return {
    kind: 'issued',
    requestId: row.id,
    profile: row.profile ?? '',
    certificate: der,
    certificateId: id,
    serial,
    keyId,
    modified: row.modified,
    confirmBy: confirmBy ?? undefined,
    concealed,
    privateKey,
  };
}

/** The present outcome of a stored request. */
@Injectable()
export class OutcomeReader {
  constructor(
    private readonly database: Database,
    private readonly vault: Vault,
    private readonly profiles: Profiles,
    private readonly clock: Clock,
  ) {}

  async of(row: RequestRow): Promise<EnrollmentOutcome> {
    if (row.status === 'refused') return refusedOutcome(row);
    const { challenge, privateKey } = unsealRequest(this.vault, row);
    const common = { requestId: row.id, profile: row.profile ?? '' };
    if (row.certificateId && row.status === 'issued') {
      const certificate = await this.database.manager.findOneByOrFail(CertificateRow, {
        id: row.certificateId,
      });
      if (!countsAsRevoked(certificate) || row.kind === 'recovery')
        return issuedOutcome(row, certificate, privateKey);
      const message = `The certificate ${certificate.serial} that this request got is ${certificate.status.replace('-', ' ')}. Make a new request.`;
      return { kind: 'refused', requestId: row.id, reason: 'already-revoked', message };
    }
    if (challenge?.kind === 'key') return { kind: 'challenged', ...common, secret: challenge.secret };
    const awaited = challenge
      ? `a reply to the code that was mailed to ${challenge.address}`
      : row.status === 'pending'
        ? "an operator's approval"
        : 'its CA';
    // The longer it has waited, the less often it is worth asking.
    const waited = (this.clock.now().getTime() - row.createdAt.getTime()) / 1000;
    const checkAfter = Math.round(Math.min(LONGEST_POLL, Math.max(SHORTEST_POLL, waited / 4)));
    return { kind: 'pending', ...common, message: `The request ${row.id} waits for ${awaited}.`, checkAfter };
  }

  /** For the requester itself. The time to confirm a late certificate starts when it is handed over. */
  async handOver(row: RequestRow): Promise<EnrollmentOutcome> {
    const outcome = await this.of(row);
    if (outcome.kind !== 'issued' || !outcome.confirmBy || row.replyTo !== null) return outcome;
    const confirmBy = later(
      this.clock.now(),
      parseDuration((await this.profiles.get(outcome.profile)).confirmation.wait),
    );
    if (outcome.confirmBy <= confirmBy) return outcome;
    await this.database.manager.update(
      CertificateRow,
      { id: outcome.certificateId, status: 'unconfirmed' },
      { confirmBy },
    );
    return { ...outcome, confirmBy };
  }
}
