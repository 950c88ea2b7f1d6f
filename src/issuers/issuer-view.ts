import { armor } from '../pki/armor.js';
import { formatFingerprint } from '../pki/certificate.js';
import { formatName } from '../pki/name.js';
import { describeKey } from '../pki/public-key.js';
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
  /** The chain, in PEM. */
  readonly pem: string;
}

export const chainAsPem = ({ chain }: Pick<CaKey, 'chain'>): string =>
  chain.map(({ der }) => armor('CERTIFICATE', der)).join('');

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
    pem: chainAsPem(current),
  };
}
