// Someone else's PKI, in shapes that no CA software would agree to make.
import { generateKeyPairSync, type KeyObject } from 'node:crypto';
import * as der from '#pki/asn1/der.js';
import type { DigestName } from '#pki/crypto/digest.js';
import { keyIdentifier, publicKeyOf } from '#pki/crypto/public-key.js';
import { createSigner } from '#pki/crypto/signature.js';
import { armor } from '#pki/files/armor.js';
import { buildCertificate } from '#pki/x509/certificate-builder.js';
import { decodeCertificate, type Certificate } from '#pki/x509/certificate.js';
import { buildCrl, encodeCrlEntry } from '#pki/x509/crl-builder.js';
import { decodeCrl } from '#pki/x509/crl.js';
import * as ext from '#pki/x509/extension-builder.js';
import type { Extension } from '#pki/x509/extensions.js';
import { parseName } from '#pki/x509/name-parser.js';
import { randomSerial } from '#pki/x509/serial.js';
import { DAY } from '#runtime/clock.js';
import type { Workspace } from '../support/workspace.js';

export const inDays = (days: number) => new Date(Date.now() + days * DAY);

export interface Shape {
  key?: KeyObject;
  /** Each replaces the usual one with its id. */
  extensions?: Extension[];
  version?: 1 | 3;
  digest?: DigestName;
  /** In days from now. */
  from?: number;
  to?: number;
}

const CA = [ext.basicConstraints(true), ext.keyUsage(['keyCertSign', 'cRLSign'])];
const newKey = () => generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey;

export class Party {
  private crlNumber = 0;

  private constructor(
    readonly certificate: Certificate,
    readonly key: KeyObject,
  ) {}

  private static async make(subject: string, issuer: Party | undefined, usual: Extension[], shape: Shape) {
    const { key = newKey(), extensions = [], version = 3, digest, from = -10, to = 100 } = shape;
    const signer = createSigner(issuer?.key ?? key, digest);
    const [name, publicKey] = [parseName(subject), publicKeyOf(key)];
    const all = [
      ...usual,
      ext.subjectKeyIdentifier(keyIdentifier(publicKey)),
      ext.authorityKeyIdentifier(keyIdentifier(signer.publicKey)),
      ...extensions,
    ];
    const content = {
      ...{ version, subject: name, publicKey, notBefore: inDays(from), notAfter: inDays(to) },
      extensions: [...new Map(all.map((extension) => [extension.id, extension])).values()],
    };
    const bytes = await buildCertificate(
      content,
      randomSerial(),
      issuer?.certificate.subject ?? name,
      signer,
    );
    return new Party(decodeCertificate(bytes), key);
  }

  static root(subject = 'CN=Root,O=Vendor', shape: Shape = {}) {
    return Party.make(subject, undefined, CA, shape);
  }

  ca(subject = 'CN=Factory,O=Vendor', shape: Shape = {}) {
    return Party.make(subject, this, CA, shape);
  }

  leaf(subject = 'CN=unit 7,O=Vendor', shape: Shape = {}) {
    return Party.make(subject, this, [ext.basicConstraints(false)], shape);
  }

  async crl(revoked: Party[] = [], { from = -1, to = 7, extensions = [] as Extension[] } = {}) {
    const entries = revoked.map(({ certificate: { serial } }) =>
      encodeCrlEntry({ serial, revokedAt: inDays(from), reason: 'keyCompromise' }),
    );
    const own = [
      ext.authorityKeyIdentifier(keyIdentifier(this.certificate.publicKey)),
      ext.extension('2.5.29.20', der.integer(++this.crlNumber)),
    ];
    const times = { thisUpdate: inDays(from), nextUpdate: inDays(to) };
    const content = {
      issuer: this.certificate.subject,
      ...times,
      entries,
      extensions: [...own, ...extensions],
    };
    return decodeCrl(await buildCrl(content, createSigner(this.key)));
  }

  get pem() {
    return armor('CERTIFICATE', this.certificate.der);
  }

  files(work: Workspace) {
    return {
      cert: work.write(this.pem, 'pem'),
      key: work.write(this.key.export({ type: 'pkcs8', format: 'pem' }), 'key'),
    };
  }
}

export const crlPem = (crl: { der: Buffer }) => armor('X509 CRL', crl.der);
