// The stages that a request passes before it is signed: proof of the key, proof of the mailbox, approval.
import { randomBytes } from 'node:crypto';
import { sha256 } from '#pki/crypto/digest.js';
import { DAY, HOUR, later } from '#runtime/clock.js';
import { pack } from '#store/codec.js';
import type { RequestRow } from '#store/entities/requests.js';
import type { Change } from '#store/ledger.js';
import type { Channel } from '#store/outbox-batch.js';
import type { Arrival, EnrollmentRequest } from '../model.js';
import type { Grant } from '../policy/decision.js';
import { auditOf, type Challenge } from './request-rows.js';

export const PENDING_LIFETIME = 30 * DAY;
const MAILBOX_LIFETIME = DAY;
const KEY_CHALLENGE_LIFETIME = HOUR;

/** Has an approved request signed, should the process that approved it not get that far. */
export const ISSUANCE: Channel<{ requestId: string; issuer?: string }> = {
  name: 'issuance',
  describe: ({ requestId }) => `issue request ${requestId}`,
  lane: ({ issuer = '' }) => issuer,
};

/** Sends the outcome of a request that had to wait back the way it came. */
export const LATE_ANSWERS: Channel<{ requestId: string; arrival: Arrival }> = {
  name: 'late-answers',
  describe: ({ requestId, arrival }) => `answer request ${requestId} by ${arrival.transport}`,
  // An address may hold a secret.
  lane: ({ arrival: { transport, wayBack } }) => sha256(pack([transport, wayBack?.address])).toString('hex'),
};

export interface Stage {
  readonly status: 'challenged' | 'pending' | 'approved';
  readonly expiresAt: Date | null;
  readonly challenge?: Challenge;
}

/** The first stage that the request has not passed. */
export function nextStage({ key, origin }: EnrollmentRequest, grant: Grant, now: Date): Stage {
  if (
    key.kind === 'supplied' &&
    key.possession.kind === 'deferred' &&
    key.possession.method === 'challenge'
  ) {
    const expiresAt = later(now, origin.wayBack ? MAILBOX_LIFETIME : KEY_CHALLENGE_LIFETIME);
    return { status: 'challenged', expiresAt, challenge: { kind: 'key', secret: randomBytes(64) } };
  }
  if (grant.mailbox) {
    const challenge = {
      kind: 'mailbox',
      address: grant.mailbox,
      code: randomBytes(10).toString('hex'),
    } as const;
    return { status: 'challenged', expiresAt: later(now, MAILBOX_LIFETIME), challenge };
  }
  return grant.approvals > 0
    ? { status: 'pending', expiresAt: later(now, PENDING_LIFETIME) }
    : { status: 'approved', expiresAt: null };
}

/** Records that a request has entered a stage, and tells whoever must act next. */
export function announceStage(
  change: Change,
  row: RequestRow,
  { status, challenge }: Stage,
  issuer: string,
): void {
  change.audit(auditOf(row, status === 'approved' ? 'request.accepted' : `request.${status}`));
  if (status === 'pending') change.outbox.announce({ type: 'request.pending', id: row.id, issuer });
  if (challenge?.kind === 'mailbox')
    change.outbox.announce({ type: 'request.mailbox-challenged', id: row.id, issuer });
  if (status === 'approved') scheduleIssuance(change, row.id, issuer);
}

/** A little later, so that whoever approved the request has the first try. */
export function scheduleIssuance(change: Change, requestId: string, issuer: string): void {
  change.outbox.enqueue(ISSUANCE, { requestId, issuer }, later(change.now, 2000));
}
