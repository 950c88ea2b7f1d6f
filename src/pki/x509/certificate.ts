import { Asn1 } from '../asn1/asn1.js';
import { sha256 } from '../crypto/digest.js';
import { keyIdentifier, readPublicKey, type PublicKey } from '../crypto/public-key.js';
import { readSigned, type Signed } from '../crypto/signature.js';
import { alternativeNamesIn, readExtensions, subjectKeyIdentifierIn, type Extension } from './extensions.js';
import { EMAIL_ADDRESS } from './name-attributes.js';
import { attributeValues, readName, type Name } from './name.js';

/** RFC 5280 §4.1 */
export interface Certificate extends Signed {
  readonly der: Buffer;
  /** As people count: 1 to 3. */
  readonly version: number;
  readonly serial: bigint;
  readonly issuer: Name;
  readonly notBefore: Date;
  readonly notAfter: Date;
  readonly subject: Name;
  readonly publicKey: PublicKey;
  readonly extensions: readonly Extension[];
}

export function readCertificate(node: Asn1): Certificate {
  const { content, signed } = readSigned(node, 'certificate');
  const fields = content.fields('certificate');
  const version = (fields.explicit(0)?.number('certificate version') ?? 0) + 1;
  const serial = fields.next('serial number').bigint('serial number');
  fields.next('signature algorithm');
  const issuer = readName(fields.next('issuer'));
  const validity = fields.next('validity').fields('validity');
  const notBefore = validity.next('start').time('start of the validity');
  const notAfter = validity.next('end').time('end of the validity');
  const subject = readName(fields.next('subject'));
  const publicKey = readPublicKey(fields.next('public key'));
  fields.tagged(1);
  fields.tagged(2);
  const extensions = readExtensions(fields.explicit(3));
  fields.end();
  return {
    ...signed,
    der: node.bytes,
    version,
    serial,
    issuer,
    notBefore,
    notAfter,
    subject,
    publicKey,
    extensions,
  };
}

export const decodeCertificate = (bytes: Buffer): Certificate =>
  readCertificate(Asn1.parse(bytes, 'certificate'));

/** The certificate's own key identifier, or the usual one where it states none. */
export const keyIdentifierOf = (certificate: Certificate): Buffer =>
  subjectKeyIdentifierIn(certificate.extensions) ?? keyIdentifier(certificate.publicKey);

/** SHA-256, as `openssl x509 -fingerprint -sha256` prints it. */
export const formatFingerprint = (bytes: Buffer): string =>
  sha256(bytes)
    .toString('hex')
    .toUpperCase()
    .replace(/..(?!$)/g, '$&:');

/** The mail addresses among its alternative names, then those in its subject. */
export function mailboxesIn({ subject, extensions }: Certificate): string[] {
  const names = alternativeNamesIn(extensions).filter(({ type }) => type === 'email');
  return [...names.map(({ value }) => value), ...attributeValues(subject, EMAIL_ADDRESS)];
}
