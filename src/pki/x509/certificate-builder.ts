import * as der from '../asn1/der.js';
import type { PublicKey } from '../crypto/public-key.js';
import { encodeSigned, type Signer } from '../crypto/signature.js';
import { encodeExtensions } from './extension-builder.js';
import type { Extension } from './extensions.js';
import type { Name } from './name.js';

export interface CertificateContent {
  /** Version 1 carries no extensions. */
  readonly version: 1 | 3;
  readonly subject: Name;
  readonly publicKey: PublicKey;
  readonly notBefore: Date;
  readonly notAfter: Date;
  readonly extensions: readonly Extension[];
}

/** RFC 5280 §4.1 */
export function buildCertificate(
  content: CertificateContent,
  serial: bigint,
  issuer: Name,
  signer: Signer,
): Promise<Buffer> {
  const isV3 = content.version === 3;
  const toBeSigned = der.sequence(
    isV3 && der.explicit(0, der.integer(2)),
    der.integer(serial),
    signer.algorithmDer,
    issuer.der,
    der.sequence(der.time(content.notBefore), der.time(content.notAfter)),
    content.subject.der,
    content.publicKey.der,
    isV3 && der.explicit(3, encodeExtensions(content.extensions)),
  );
  return encodeSigned(toBeSigned, signer);
}
