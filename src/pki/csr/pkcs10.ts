import type { Asn1 } from '../asn1/asn1.js';
import { attributeValue, readAttributes, type Attribute } from '../asn1/attributes.js';
import { Tag } from '../asn1/tags.js';
import { readPublicKey, type PublicKey } from '../crypto/public-key.js';
import { readSigned, type Signed } from '../crypto/signature.js';
import { readExtensions, type Extension } from '../x509/extensions.js';
import { readName, type Name } from '../x509/name.js';

/** RFC 2797 §3.3.3.1: in the place of a signature, by a key that cannot sign. */
export const NO_SIGNATURE = '1.3.6.1.5.5.7.6.2';

export const Pkcs10Attribute = {
  challengePassword: '1.2.840.113549.1.9.7',
  extensionRequest: '1.2.840.113549.1.9.14',
  microsoftExtensionRequest: '1.3.6.1.4.1.311.2.1.14',
} as const;

/** RFC 2986 §4 */
export interface Pkcs10 extends Signed {
  readonly der: Buffer;
  /** Should be 0; some clients send another number and mean the same. */
  readonly version: number;
  readonly subject: Name;
  readonly publicKey: PublicKey;
  readonly attributes: readonly Attribute[];
  readonly extensions: readonly Extension[];
  readonly challengePassword: string | undefined;
}

/** Tells a request from a certificate or CRL, which have the same frame but more fields. */
export function looksLikePkcs10(node: Asn1): boolean {
  const [content, , signature] = node.children;
  const [version, subject, key] = content?.children ?? [];
  return (
    signature?.tag === Tag.bitString &&
    version?.tag === Tag.integer &&
    subject?.tag === Tag.sequence &&
    subject.children[0]?.tag !== Tag.oid &&
    key?.tag === Tag.sequence
  );
}

/** Some clients end a secret with a NUL or a line break. */
export function readSecretText(node: Asn1 | undefined, what: string): string | undefined {
  const text = node?.text(what) ?? '';
  let end = text.length;
  while (end > 0 && '\0\r\n'.includes(text.charAt(end - 1))) end--;
  return text.slice(0, end) || undefined;
}

export function readPkcs10(node: Asn1): Pkcs10 {
  const { content, signed } = readSigned(node, 'PKCS#10 request');
  const fields = content.fields('PKCS#10 request');
  const version = fields.next('version').number('PKCS#10 version');
  const subject = readName(fields.next('subject'));
  const publicKey = readPublicKey(fields.next('public key'));
  const attributes = readAttributes(fields.tagged(0));
  fields.end();

  const standard = readExtensions(attributeValue(attributes, Pkcs10Attribute.extensionRequest));
  const microsoft = readExtensions(attributeValue(attributes, Pkcs10Attribute.microsoftExtensionRequest));
  const stated = new Set(standard.map(({ id }) => id));
  const extensions = [...standard, ...microsoft.filter(({ id }) => !stated.has(id))];
  const challengePassword = readSecretText(
    attributeValue(attributes, Pkcs10Attribute.challengePassword),
    'challengePassword',
  );
  return {
    ...signed,
    der: node.bytes,
    version,
    subject,
    publicKey,
    attributes,
    extensions,
    challengePassword,
  };
}
