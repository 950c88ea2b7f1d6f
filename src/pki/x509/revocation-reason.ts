import { malformed } from '../errors.js';
import { ExtensionId, extensionValue, type Extension } from './extensions.js';

/** RFC 5280 §5.3.1 */
export const REASON_CODES = {
  unspecified: 0,
  keyCompromise: 1,
  cACompromise: 2,
  affiliationChanged: 3,
  superseded: 4,
  cessationOfOperation: 5,
  certificateHold: 6,
  removeFromCRL: 8,
  privilegeWithdrawn: 9,
  aACompromise: 10,
} as const;

export type RevocationReason = keyof typeof REASON_CODES;
export const REVOCATION_REASONS = Object.keys(REASON_CODES) as RevocationReason[];

export function reasonWithCode(code: number): RevocationReason {
  const reason = REVOCATION_REASONS.find((name) => REASON_CODES[name] === code);
  if (!reason) throw malformed(`${code} is not a revocation reason (RFC 5280 §5.3.1).`);
  return reason;
}

/** What the extensions of a CRL entry say. */
export function revocationDetailsIn(extensions: readonly Extension[]): {
  reason: RevocationReason;
  invalidityDate?: Date;
} {
  return {
    reason: reasonWithCode(extensionValue(extensions, ExtensionId.reasonCode)?.number('reason code') ?? 0),
    invalidityDate: extensionValue(extensions, ExtensionId.invalidityDate)?.time('invalidity date'),
  };
}
