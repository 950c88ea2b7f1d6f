import { encodeAttribute } from '../asn1/attributes.js';
import * as der from '../asn1/der.js';
import { encodeSigned, type Signer } from '../crypto/signature.js';
import { encodeExtensions } from '../x509/extension-builder.js';
import type { Extension } from '../x509/extensions.js';
import type { Name } from '../x509/name.js';
import { Pkcs10Attribute } from './pkcs10.js';

export interface Pkcs10Content {
  readonly subject: Name;
  readonly extensions: readonly Extension[];
  readonly challengePassword?: string;
  /** Any others, encoded. */
  readonly attributes?: readonly Buffer[];
}

/** RFC 2986 §4, for the signer's own key. */
export function buildPkcs10(content: Pkcs10Content, signer: Signer): Promise<Buffer> {
  const { subject, challengePassword } = content;
  const attributes = [...(content.attributes ?? [])];
  const extensions = encodeExtensions(content.extensions);
  if (extensions) attributes.push(encodeAttribute(Pkcs10Attribute.extensionRequest, extensions));
  if (challengePassword)
    attributes.push(encodeAttribute(Pkcs10Attribute.challengePassword, der.utf8String(challengePassword)));
  return encodeSigned(
    der.sequence(der.integer(0), subject.der, signer.publicKey.der, der.implicit(0, der.setOf(attributes))),
    signer,
  );
}
