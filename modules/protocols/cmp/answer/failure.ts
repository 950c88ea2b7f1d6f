// The status that an outcome or a refusal gets.
import type { Outcome } from '#enrollment/model.js';
import { Refusal, type Reason } from '#enrollment/refusal.js';
import { encodeStatus, FAILURES, Status, type Failure } from '../format/status.js';

const FAILURES_BY_REASON: Record<Reason, readonly Failure[]> = {
  malformed: ['badDataFormat'],
  'limit-exceeded': ['badRequest'],
  unsupported: ['badRequest'],
  'unsupported-algorithm': ['badAlg'],
  'weak-key': ['badAlg', 'badCertTemplate'],
  'compromised-key': ['badCertTemplate'],
  'authentication-failed': ['badMessageCheck'],
  'untrusted-signer': ['signerNotTrusted'],
  'signer-revoked': ['certRevoked', 'signerNotTrusted'],
  'token-unusable': ['notAuthorized'],
  'not-authorized': ['notAuthorized'],
  'possession-missing': ['badPOP'],
  'possession-failed': ['badPOP'],
  'name-not-allowed': ['badCertTemplate', 'notAuthorized'],
  'extension-not-allowed': ['unacceptedExtension', 'badCertTemplate'],
  'validity-not-allowed': ['badTime', 'badCertTemplate'],
  'unknown-profile': ['badRequest'],
  'unknown-certificate': ['badCertId'],
  'already-revoked': ['certRevoked'],
  'already-confirmed': ['certConfirmed'],
  'unknown-transaction': ['badRequest'],
  'transaction-in-use': ['transactionIdInUse'],
  rejected: ['notAuthorized'],
  lapsed: ['badRequest'],
  unavailable: ['systemUnavail'],
  internal: ['systemFailure'],
};

/** A refusal for which CMP has a more exact bit than its reason gives. */
export class CmpRefusal extends Refusal {
  constructor(
    reason: Reason,
    readonly failure: Failure,
    message: string,
  ) {
    super(reason, message);
  }
}

/** What a client can read in a PKIStatusInfo. */
export interface StatusRules {
  /** How many of the failInfo bits it knows. */
  readonly failureBits: number;
  /** MailTrusT v2 §4.3.2 and table 5: one reason at most, and no grantedWithMods. */
  readonly isMailTrust: boolean;
}

/** Stand-ins among the bits of 1999. Any other becomes badRequest. */
const OLDER_FAILURES: Partial<Record<Failure, Failure>> = {
  badPOP: 'badMessageCheck',
  wrongIntegrity: 'badMessageCheck',
  signerNotTrusted: 'badMessageCheck',
  badRecipientNonce: 'badMessageCheck',
  certRevoked: 'badCertId',
};

function readableBy({ failureBits, isMailTrust }: StatusRules, failures: readonly Failure[]): Failure[] {
  const known = failures.filter((failure) => FAILURES.indexOf(failure) < failureBits);
  if (known.length === 0) return [OLDER_FAILURES[failures.at(-1) ?? 'badRequest'] ?? 'badRequest'];
  return isMailTrust ? known.slice(0, 1) : known;
}

export function encodeRejection(refusal: Pick<Refusal, 'reason' | 'message'>, rules: StatusRules): Buffer {
  const failures = refusal instanceof CmpRefusal ? [refusal.failure] : FAILURES_BY_REASON[refusal.reason];
  return encodeStatus(Status.rejection, refusal.message, readableBy(rules, failures));
}

/** `isModified`: the certificate differs from the template in a way that only CMP knows of. */
export function encodeOutcomeStatus(outcome: Outcome, rules: StatusRules, isModified = false): Buffer {
  if (outcome.kind === 'refused') return encodeRejection(outcome, rules);
  if (outcome.kind === 'pending') return encodeStatus(Status.waiting, outcome.message);
  if (outcome.kind === 'challenged') return encodeStatus(Status.waiting);
  const hasMods = outcome.kind === 'issued' && (outcome.modified || isModified) && !rules.isMailTrust;
  return encodeStatus(hasMods ? Status.grantedWithMods : Status.accepted);
}
