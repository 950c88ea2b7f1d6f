import { extendChain, isCa } from '#dispatch/client/trust.js';
import type { Responder } from '#issuers/issuer.js';
import type { CmpServer } from '#modules/protocols/cmp/index.js';
import { importPrivateKey } from '#pki/crypto/key-generation.js';
import { createSigner } from '#pki/crypto/signature.js';
import { decodeCertificate, type Certificate } from '#pki/x509/certificate.js';
import { isIssuedBy } from '#pki/x509/path.js';
import type { TlsIdentity } from '#runtime/tls.js';

/** An upstream issuer's sealed settings. Stored data has this shape. It has a secret, an RA certificate or both. */
export interface Connection {
  readonly url: string;
  readonly trusted: readonly Buffer[];
  readonly mac?: { readonly reference: string; readonly secret: Buffer };
  /** The RA's own certificate first, and its key as PKCS#8. */
  readonly ra?: { readonly chain: readonly Buffer[]; readonly privateKey: Buffer };
  readonly tlsIdentity?: TlsIdentity;
  readonly tlsTrusted?: readonly Buffer[];
  /** With its password. */
  readonly proxy?: string;
  readonly believesRefusals?: boolean;
}

/** The first CA that has no other below it, in whatever order the file lists a chain. */
export function issuingCaAmong(trusted: readonly Certificate[]): Certificate | undefined {
  const cas = trusted.filter(isCa);
  return cas.find((ca) => !cas.some((other) => !other.der.equals(ca.der) && isIssuedBy(other, ca))) ?? cas[0];
}

function openRa({ ra }: Connection, trusted: readonly Certificate[]): Responder | undefined {
  const [certificate, ...others] = ra?.chain.map(decodeCertificate) ?? [];
  if (!ra || !certificate) return undefined;
  const chain = extendChain([certificate], [...trusted, ...others]);
  return { certificate, chain, signer: createSigner(importPrivateKey(ra.privateKey)) };
}

export function openConnection(connection: Connection): { server: CmpServer; ra: Responder | undefined } {
  const { url, mac, tlsIdentity, proxy, believesRefusals } = connection;
  const trusted = connection.trusted.map(decodeCertificate);
  const tlsTrusted = connection.tlsTrusted?.map(decodeCertificate);
  const ra = openRa(connection, trusted);
  const credential = mac
    ? { kind: 'secret' as const, ...mac }
    : ra && { kind: 'certificate' as const, ...ra };
  if (!credential) throw new Error('An upstream issuer has no credential.');
  const recipient = issuingCaAmong(trusted)?.subject;
  return {
    server: { url, trusted, tlsTrusted, tlsIdentity, proxy, believesRefusals, credential, recipient },
    ra,
  };
}
