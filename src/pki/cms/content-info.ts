import type { Asn1 } from '../asn1/asn1.js';
import * as der from '../asn1/der.js';
import { Tag } from '../asn1/tags.js';

export const ContentType = {
  data: '1.2.840.113549.1.7.1',
  signedData: '1.2.840.113549.1.7.2',
  envelopedData: '1.2.840.113549.1.7.3',
  authenticatedData: '1.2.840.113549.1.9.16.1.2',
} as const;

export const CmsAttribute = {
  contentType: '1.2.840.113549.1.9.3',
  messageDigest: '1.2.840.113549.1.9.4',
  signingTime: '1.2.840.113549.1.9.5',
} as const;

export const looksLikeContentInfo = ({ children }: Asn1): boolean =>
  children[0]?.tag === Tag.oid && children[1]?.contextTag === 0;

/** RFC 5652 §3 */
export function readContentInfo(node: Asn1): { type: string; content: Asn1 } {
  const fields = node.fields('ContentInfo');
  return {
    type: fields.next('content type').oid('content type'),
    content: fields.next('content').inner('content'),
  };
}

export const encodeContentInfo = (type: string, content: Buffer): Buffer =>
  der.sequence(der.oid(type), der.explicit(0, content));
