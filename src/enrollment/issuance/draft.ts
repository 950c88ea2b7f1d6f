import type { IssuedCertificate } from '#issuers/issuer.js';
import { exportPrivateKey, generatePrivateKey } from '#pki/crypto/key-generation.js';
import { publicKeyOf, type PublicKey } from '#pki/crypto/public-key.js';
import { certifiedKey } from '#pki/lint/lint.js';
import type { CertificateContent } from '#pki/x509/certificate-builder.js';
import { isEmptyName } from '#pki/x509/name.js';
import type { EnrollmentRequest } from '../model.js';
import type { Grant } from '../policy/decision.js';
import { omitsExtension } from '../policy/extension-policy.js';

/** What to have signed, with the private key where the gateway made it. */
export interface Draft {
  readonly content: CertificateContent;
  readonly privateKey?: Buffer;
}

/** A grant has passed the lint step. It holds no key, so that is brought into the form that lint found for it. */
export async function draftCertificate({ key }: EnrollmentRequest, grant: Grant): Promise<Draft> {
  const { subject, notBefore, notAfter, extensions, profile } = grant;
  const version = profile.certificateVersion;
  const contentFor = (asked: PublicKey): CertificateContent => {
    const publicKey = certifiedKey(asked, version, { keepsEncoding: profile.keepEncoding });
    return { version, subject, publicKey, notBefore, notAfter, extensions };
  };
  if (key.kind === 'supplied') return { content: contentFor(key.publicKey) };
  const generated = await generatePrivateKey(grant.generate ?? 'rsa-2048');
  return { content: contentFor(publicKeyOf(generated)), privateKey: exportPrivateKey(generated) };
}

export function differsFromRequest(
  { subject, key, validity = {}, extensions }: EnrollmentRequest,
  { content }: IssuedCertificate,
): boolean {
  const differs = (asked: Date | undefined, granted: Date): boolean =>
    asked !== undefined && asked.getTime() !== granted.getTime();
  return (
    (subject !== undefined && !isEmptyName(subject) && !subject.der.equals(content.subject.der)) ||
    (key.kind === 'supplied' && !key.publicKey.der.equals(content.publicKey.der)) ||
    differs(validity.notBefore, content.notBefore) ||
    differs(validity.notAfter, content.notAfter) ||
    omitsExtension(extensions, content.extensions)
  );
}
