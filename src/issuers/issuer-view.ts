import { bitString, explicit, sequence } from '#pki/asn1/der.js';
import { encodeCertId } from '#pki/crmf/crmf.js';
import { digest, encodeDigestAlgorithm } from '#pki/crypto/digest.js';
import { describeKey } from '#pki/crypto/public-key.js';
import { signatureNamedBy } from '#pki/crypto/signature-algorithm.js';
import { attempt } from '#pki/errors.js';
import { armor } from '#pki/files/armor.js';
import { formatFingerprint, type Certificate } from '#pki/x509/certificate.js';
import { formatName } from '#pki/x509/name.js';
import type { CaKey, Issuer } from './issuer.js';

export interface IssuerView {
  readonly id: string;
  readonly name: string;
  readonly kind: string;
  readonly subject: string;
  readonly key: string;
  readonly digest: string | null;
  readonly generation: number;
  readonly notBefore: Date;
  readonly notAfter: Date;
  readonly fingerprint: string;
  /** The DER of an OOBCertHash, in hex: the fingerprint that CMP and MailTrusT clients show. */
  readonly oobCertHash: string;
  /** The chain, in PEM. */
  readonly pem: string;
}

export const chainAsPem = ({ chain }: Pick<CaKey, 'chain'>): string =>
  chain.map(({ der }) => armor('CERTIFICATE', der)).join('');

/** RFC 4210 §5.2.5, under the hash of the root's own signature, which its clients must know anyway. */
function oobCertHashOf(root: Certificate): Buffer {
  const hash = attempt(() => signatureNamedBy(root.signatureAlgorithm).digest) ?? 'sha256';
  return sequence(
    explicit(0, encodeDigestAlgorithm(hash)),
    explicit(1, encodeCertId(root)),
    bitString(digest(hash, root.der)),
  );
}

export function viewIssuer({ name, kind, current }: Issuer): IssuerView {
  const { subject, publicKey, notBefore, notAfter, der } = current.certificate;
  return {
    id: name,
    name,
    kind,
    subject: formatName(subject),
    key: describeKey(publicKey),
    digest: current.signer?.algorithm.digest ?? null,
    generation: current.generation,
    notBefore,
    notAfter,
    fingerprint: formatFingerprint(der),
    oobCertHash: oobCertHashOf(current.chain.at(-1) ?? current.certificate).toString('hex'),
    pem: chainAsPem(current),
  };
}
