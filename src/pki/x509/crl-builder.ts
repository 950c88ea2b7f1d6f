import * as der from '../asn1/der.js';
import { encodeSigned, type Signer } from '../crypto/signature.js';
import type { CrlEntry } from './crl.js';
import { encodeExtensions, extension } from './extension-builder.js';
import { ExtensionId, type Extension } from './extensions.js';
import type { Name } from './name.js';
import { REASON_CODES } from './revocation-reason.js';

export interface CrlContent {
  readonly issuer: Name;
  readonly thisUpdate: Date;
  readonly nextUpdate: Date;
  /** Encoded entries; one buffer may hold a run of them. */
  readonly entries: readonly Buffer[];
  /** A CRL without extensions is of version 1, and its entries must have none either. */
  readonly extensions: readonly Extension[];
}

export function crlEntryExtensions({
  reason,
  invalidityDate,
}: Pick<CrlEntry, 'reason' | 'invalidityDate'>): Extension[] {
  // RFC 5280 §5.3.1: the reason is left out rather than stated as unspecified.
  return [
    ...(reason === 'unspecified'
      ? []
      : [extension(ExtensionId.reasonCode, der.enumerated(REASON_CODES[reason]))]),
    ...(invalidityDate ? [extension(ExtensionId.invalidityDate, der.generalizedTime(invalidityDate))] : []),
  ];
}

export const encodeCrlEntry = (entry: CrlEntry): Buffer =>
  der.sequence(
    der.integer(entry.serial),
    der.time(entry.revokedAt),
    encodeExtensions(crlEntryExtensions(entry)),
  );

/** RFC 5280 §5.1 */
export function buildCrl(content: CrlContent, signer: Signer): Promise<Buffer> {
  const toBeSigned = der.sequence(
    content.extensions.length > 0 && der.integer(1),
    signer.algorithmDer,
    content.issuer.der,
    der.time(content.thisUpdate),
    der.time(content.nextUpdate),
    der.optionalSequenceOf(content.entries),
    der.explicit(0, encodeExtensions(content.extensions)),
  );
  return encodeSigned(toBeSigned, signer);
}
