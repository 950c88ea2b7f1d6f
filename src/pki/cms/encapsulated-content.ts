// What SignedData and AuthenticatedData share: the content, and the attributes that bind it.
import type { Asn1 } from '../asn1/asn1.js';
import { attributeValue, encodeAttribute, type Attribute } from '../asn1/attributes.js';
import * as der from '../asn1/der.js';
import { digest, type DigestName } from '../crypto/digest.js';
import { CmsAttribute } from './content-info.js';

/** RFC 5652 §5.2 */
export interface EncapsulatedContent {
  readonly contentType: string;
  /** Absent where it is detached, or where the message only carries certificates. */
  readonly content: Buffer | undefined;
}

export function readEncapsulatedContent(node: Asn1): EncapsulatedContent {
  const fields = node.fields('encapsulated content');
  return {
    contentType: fields.next('content type').oid('content type'),
    content: fields.explicit(0)?.octets('encapsulated content'),
  };
}

export const encodeEncapsulatedContent = (type: string, content: Buffer): Buffer =>
  der.sequence(der.oid(type), der.explicit(0, der.octetString(content)));

/** RFC 5652 §11.1, §11.2 */
export const bindingAttributes = (type: string, content: Buffer, hash: DigestName): Buffer[] => [
  encodeAttribute(CmsAttribute.contentType, der.oid(type)),
  encodeAttribute(CmsAttribute.messageDigest, der.octetString(digest(hash, content))),
];

export function attributesBind(
  attributes: readonly Attribute[],
  type: string,
  content: Buffer,
  hash: DigestName,
): boolean {
  const statedType = attributeValue(attributes, CmsAttribute.contentType)?.oid('content type');
  const statedDigest = attributeValue(attributes, CmsAttribute.messageDigest)?.octets('message digest');
  return statedType === type && statedDigest?.equals(digest(hash, content)) === true;
}
