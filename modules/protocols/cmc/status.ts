// CMCStatusInfo (RFC 2797 §5.1).
import type { Pending } from '../../../src/enrollment/model.js';
import type { Reason, Refusal } from '../../../src/enrollment/refusal.js';
import * as der from '../../../src/pki/der.js';
import { later, SECOND } from '../../../src/runtime/clock.js';

const Status = { failed: 2, pending: 3 } as const;

const FailInfo = {
  badAlg: 0,
  badMessageCheck: 1,
  badRequest: 2,
  badTime: 3,
  badCertId: 4,
  unsupportedExt: 5,
  badIdentity: 7,
  popRequired: 8,
  popFailed: 9,
  noKeyReuse: 10,
  internalCAError: 11,
  tryLater: 12,
} as const;

const FAILURES_BY_REASON: Record<Reason, keyof typeof FailInfo> = {
  malformed: 'badRequest',
  'limit-exceeded': 'badRequest',
  unsupported: 'badRequest',
  'unsupported-algorithm': 'badAlg',
  'weak-key': 'badAlg',
  'compromised-key': 'noKeyReuse',
  'authentication-failed': 'badIdentity',
  'untrusted-signer': 'badIdentity',
  'signer-revoked': 'badIdentity',
  'token-unusable': 'badIdentity',
  'not-authorized': 'badRequest',
  'possession-missing': 'popRequired',
  'possession-failed': 'popFailed',
  'name-not-allowed': 'badRequest',
  'extension-not-allowed': 'unsupportedExt',
  'validity-not-allowed': 'badTime',
  'unknown-profile': 'badRequest',
  'unknown-certificate': 'badCertId',
  'already-revoked': 'badRequest',
  'already-confirmed': 'badRequest',
  'unknown-transaction': 'badRequest',
  'transaction-in-use': 'badRequest',
  rejected: 'badRequest',
  lapsed: 'badRequest',
  unavailable: 'tryLater',
  internal: 'internalCAError',
};

/** The body part id that stands for a Simple PKI Request. */
const SIMPLE_REQUEST = der.sequence(der.integer(1));

export function encodeFailure({ reason, message }: Pick<Refusal, 'reason' | 'message'>): Buffer {
  return der.sequence(
    der.integer(Status.failed),
    SIMPLE_REQUEST,
    der.utf8String(message),
    der.integer(FailInfo[FAILURES_BY_REASON[reason]]),
  );
}

export function encodePending({ requestId, message, checkAfter }: Pending, now: Date): Buffer {
  const pendInfo = der.sequence(
    der.octetString(Buffer.from(requestId)),
    der.generalizedTime(later(now, checkAfter * SECOND)),
  );
  return der.sequence(der.integer(Status.pending), SIMPLE_REQUEST, der.utf8String(message), pendInfo);
}
