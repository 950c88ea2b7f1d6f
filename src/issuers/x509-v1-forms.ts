import { Injectable } from '@nestjs/common';
import { sha256 } from '#pki/crypto/digest.js';
import type { Signer } from '#pki/crypto/signature.js';
import { buildCertificate } from '#pki/x509/certificate-builder.js';
import { buildCrl, encodeCrlEntry } from '#pki/x509/crl-builder.js';
import { decodeCrl } from '#pki/x509/crl.js';
import { sameName } from '#pki/x509/name.js';
import { earliest } from '#runtime/clock.js';
import { Crls } from './crls.js';
import type { CaKey } from './issuer.js';

/** X.509 of 1988 has no GeneralizedTime. */
const LAST_UTC_TIME = new Date('2049-12-31T23:59:59Z');

function rootInVersion1({ certificate }: CaKey, signer: Signer): Promise<Buffer> {
  const { der, subject, publicKey, notBefore, notAfter } = certificate;
  // Derived, so that every instance makes the same certificate without storing it.
  const serial = BigInt(`0x4${sha256(der).toString('hex').slice(0, 31)}`);
  const content = { subject, publicKey, notBefore, notAfter: earliest(notAfter, LAST_UTC_TIME) };
  return buildCertificate({ ...content, version: 1, extensions: [] }, serial, subject, signer);
}

function crlInVersion1(crl: Buffer, signer: Signer): Promise<Buffer> {
  const { issuer, thisUpdate, nextUpdate = thisUpdate, entries } = decodeCrl(crl);
  const bare = entries.map(({ serial, revokedAt }) =>
    encodeCrlEntry({ serial, revokedAt, reason: 'unspecified' }),
  );
  return buildCrl({ issuer, thisUpdate, nextUpdate, entries: bare, extensions: [] }, signer);
}

/** A CA's certificate and CRL without extensions (RFC 1422 appendix A), for clients that read nothing newer. */
@Injectable()
export class X509v1Forms {
  /** Strangers ask for these, and must not cause a signature each time. */
  private readonly signed = new Map<string, { source: Buffer; form: Promise<Buffer> }>();

  constructor(private readonly crls: Crls) {}

  /** Only a root whose key is here can be signed again. Any other chain stays as its issuers made it. */
  async chain(key: CaKey): Promise<Buffer[]> {
    const { id, certificate, chain, signer } = key;
    if (!signer || certificate.version === 1 || !sameName(certificate.subject, certificate.issuer))
      return chain.map(({ der }) => der);
    return [await this.formOf(`certificate ${id}`, certificate.der, () => rootInVersion1(key, signer))];
  }

  /** The entries and times of the current CRL. A CRL that someone else signs stays as it is. */
  async crl(key: CaKey): Promise<Buffer | undefined> {
    const { id, signer } = key;
    const crl = await this.crls.current(key);
    return crl && signer ? this.formOf(`CRL ${id}`, crl, () => crlInVersion1(crl, signer)) : crl;
  }

  private formOf(name: string, source: Buffer, sign: () => Promise<Buffer>): Promise<Buffer> {
    const known = this.signed.get(name);
    if (known?.source.equals(source)) return known.form;
    const form = sign();
    this.signed.set(name, { source, form });
    form.catch(() => this.signed.delete(name));
    return form;
  }
}
