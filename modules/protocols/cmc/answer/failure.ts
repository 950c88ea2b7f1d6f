import { Refusal, type Reason } from '#enrollment/refusal.js';
import type { FailInfo } from '../format/status.js';

/** RFC 2797 §5.1.2 */
export const FAILURES_BY_REASON: Record<Reason, FailInfo> = {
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

export interface FailureDetails {
  /** The body parts at fault. */
  readonly parts?: readonly number[];
  readonly failInfo?: FailInfo;
  readonly status?: 'noSupport';
}

/** A refusal for which CMC prescribes more than its reason tells. */
export class CmcFailure extends Refusal {
  constructor(
    reason: Reason,
    message: string,
    readonly details: FailureDetails,
  ) {
    super(reason, message);
  }
}
