import * as der from '../asn1/der.js';
import { Tag } from '../asn1/tags.js';
import { encodeDigestAlgorithm } from '../crypto/digest.js';
import type { Signer } from '../crypto/signature.js';
import { ContentType, encodeContentInfo } from './content-info.js';
import { bindingAttributes, encodeEncapsulatedContent } from './encapsulated-content.js';
import { encodeIdentifier, type CmsIdentifier } from './identifier.js';

export interface CmsSigner {
  readonly signer: Signer;
  /** Named by issuer and serial number, or by key identifier where there is no certificate yet. */
  readonly identifier: CmsIdentifier;
}

export interface Bags {
  readonly certificates?: readonly Buffer[];
  readonly crls?: readonly Buffer[];
}

/** Left in the given order and not sorted: many clients take the first certificate as theirs. */
function bag(number: number, members: readonly Buffer[] = []): der.Part {
  const distinct = members.filter(
    (member, index) => members.findIndex((other) => other.equals(member)) === index,
  );
  return distinct.length > 0 && der.implicit(number, der.element(Tag.set, distinct));
}

/** RFC 5652 §5.3 */
async function encodeSignerInfo(
  type: string,
  content: Buffer,
  { signer, identifier }: CmsSigner,
): Promise<Buffer> {
  const attributes = der.setOf(bindingAttributes(type, content, signer.algorithm.digest));
  return der.sequence(
    der.integer(Buffer.isBuffer(identifier) ? 3 : 1),
    encodeIdentifier(identifier),
    encodeDigestAlgorithm(signer.algorithm.digest),
    der.implicit(0, attributes),
    signer.algorithmDer,
    der.octetString(await signer.sign(attributes)),
  );
}

/** RFC 5652 §5.1, as a ContentInfo. */
export async function buildSignedData(
  type: string,
  content: Buffer,
  signer: CmsSigner,
  bags: Bags = {},
): Promise<Buffer> {
  const signedData = der.sequence(
    der.integer(type === ContentType.data && !Buffer.isBuffer(signer.identifier) ? 1 : 3),
    der.setOf([encodeDigestAlgorithm(signer.signer.algorithm.digest)]),
    encodeEncapsulatedContent(type, content),
    bag(0, bags.certificates),
    bag(1, bags.crls),
    der.setOf([await encodeSignerInfo(type, content, signer)]),
  );
  return encodeContentInfo(ContentType.signedData, signedData);
}

/** The degenerate SignedData that only carries certificates and CRLs (RFC 5652 §5.2). */
export function buildCertsOnly({ certificates, crls }: Bags): Buffer {
  const noContent = der.sequence(der.oid(ContentType.data));
  const signedData = der.sequence(
    der.integer(1),
    der.setOf([]),
    noContent,
    bag(0, certificates),
    bag(1, crls),
    der.setOf([]),
  );
  return encodeContentInfo(ContentType.signedData, signedData);
}
