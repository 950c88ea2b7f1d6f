import type { IssuedCertificate } from '../../issuers/issuer.js';
import type { CertificateContent } from '../../pki/certificate-builder.js';
import { exportPrivateKey, generatePrivateKey } from '../../pki/key-generation.js';
import { isEmptyName } from '../../pki/name.js';
import { modernForm, publicKeyOf } from '../../pki/public-key.js';
import type { EnrollmentRequest } from '../model.js';
import type { Grant } from '../policy/decision.js';
import { omitsExtension } from '../policy/extension-policy.js';

/** What to have signed, with the private key where the gateway made it. */
export interface Draft {
  readonly content: CertificateContent;
  readonly privateKey?: Buffer;
}

export async function draftCertificate({ key }: EnrollmentRequest, grant: Grant): Promise<Draft> {
  const { subject, notBefore, notAfter, extensions, profile } = grant;
  const content = { version: profile.certificateVersion, subject, notBefore, notAfter, extensions };
  if (key.kind === 'supplied') {
    return {
      content: { ...content, publicKey: content.version === 1 ? key.publicKey : modernForm(key.publicKey) },
    };
  }
  const generated = await generatePrivateKey(grant.generate ?? 'rsa-2048');
  return {
    content: { ...content, publicKey: publicKeyOf(generated) },
    privateKey: exportPrivateKey(generated),
  };
}

export function differsFromRequest(
  { subject, validity = {}, extensions }: EnrollmentRequest,
  { content }: IssuedCertificate,
): boolean {
  const differs = (asked: Date | undefined, granted: Date): boolean =>
    asked !== undefined && asked.getTime() !== granted.getTime();
  return (
    (subject !== undefined && !isEmptyName(subject) && !subject.der.equals(content.subject.der)) ||
    differs(validity.notBefore, content.notBefore) ||
    differs(validity.notAfter, content.notAfter) ||
    omitsExtension(extensions, content.extensions)
  );
}
