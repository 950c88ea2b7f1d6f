import { keyIdentifier } from '#pki/crypto/public-key.js';
import type { Signer } from '#pki/crypto/signature.js';
import { lintContent } from '#pki/lint/lint.js';
import { buildCertificate } from '#pki/x509/certificate-builder.js';
import {
  authorityKeyIdentifier,
  basicConstraints,
  keyUsage,
  subjectKeyIdentifier,
} from '#pki/x509/extension-builder.js';
import type { Name } from '#pki/x509/name.js';
import { randomSerial } from '#pki/x509/serial.js';
import { HOUR, later } from '#runtime/clock.js';

/** digitalSignature lets the CA sign protocol answers for clients that know no other certificate. */
export const CA_KEY_USAGE = keyUsage(['digitalSignature', 'keyCertSign', 'cRLSign']);

export function buildRootCertificate(
  subject: Name,
  signer: Signer,
  now: Date,
  validity: number,
): Promise<Buffer> {
  const identifier = keyIdentifier(signer.publicKey);
  const content = lintContent({
    version: 3 as const,
    subject,
    publicKey: signer.publicKey,
    notBefore: later(now, -HOUR), // For clients whose clock is behind.
    notAfter: later(now, validity),
    extensions: [
      basicConstraints(true),
      CA_KEY_USAGE,
      subjectKeyIdentifier(identifier),
      authorityKeyIdentifier(identifier),
    ],
  });
  return buildCertificate(content, randomSerial(), content.subject, signer);
}
