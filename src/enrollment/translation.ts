// The fields of a canonical request that PKCS#10 and CRMF give, whichever protocol carries them.
import type { CertTemplate } from '#pki/crmf/crmf.js';
import { sha256 } from '#pki/crypto/digest.js';
import { signatureNamedBy } from '#pki/crypto/signature-algorithm.js';
import { isSignedBy } from '#pki/crypto/signature.js';
import type { Pkcs10 } from '#pki/csr/pkcs10.js';
import { failedPossession, possessionBySignature, type Possession } from '#pki/csr/possession.js';
import { alternativeNamesIn } from '#pki/x509/extensions.js';
import type { EnrollmentRequest } from './model.js';

/** For callers outside the package, to whom `fromPkcs10` is synchronous. The gateway's own pass a `checkSignature`. */
function possessionOf(request: Pkcs10): Possession {
  try {
    return possessionBySignature(
      signatureNamedBy(request.signatureAlgorithm),
      isSignedBy(request, request.publicKey),
    );
  } catch (error) {
    return failedPossession(error);
  }
}

export function fromPkcs10(
  request: Pkcs10,
  possession: Possession = possessionOf(request),
): Pick<EnrollmentRequest, 'subject' | 'names' | 'extensions' | 'key'> {
  const { subject, extensions, publicKey } = request;
  return {
    subject,
    extensions,
    names: alternativeNamesIn(extensions),
    key: { kind: 'supplied', publicKey, possession },
  };
}

export function fromTemplate(
  template: CertTemplate,
): Pick<EnrollmentRequest, 'subject' | 'names' | 'extensions' | 'validity'> {
  const { subject, extensions, notBefore, notAfter } = template;
  return { subject, extensions, names: alternativeNamesIn(extensions), validity: { notBefore, notAfter } };
}

/** `part` tells apart the requests that share one signature or MAC. */
export const fingerprintOf = (authenticatedBytes: Buffer, part: string | number = ''): Buffer =>
  sha256(Buffer.concat([sha256(authenticatedBytes), Buffer.from(String(part))]));
