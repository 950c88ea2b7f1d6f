// AuthenticatedData under a password, which is the one form that authenticates a sender (RFC 5272 §3.2).
import { createHmac, randomBytes } from 'node:crypto';
import { encodeAlgorithm, readAlgorithm, type AlgorithmIdentifier } from '../asn1/algorithm-identifier.js';
import type { Asn1 } from '../asn1/asn1.js';
import { readAttributes } from '../asn1/attributes.js';
import * as der from '../asn1/der.js';
import { Tag } from '../asn1/tags.js';
import { digestNamedBy, encodeDigestAlgorithm, secretsEqual } from '../crypto/digest.js';
import { macNamedBy } from '../crypto/mac.js';
import { HMAC_SHA256 } from '../crypto/pbkdf2.js';
import { malformed, unsupportedAlgorithm } from '../errors.js';
import { ContentType, encodeContentInfo } from './content-info.js';
import {
  attributesBind,
  bindingAttributes,
  encodeEncapsulatedContent,
  readEncapsulatedContent,
} from './encapsulated-content.js';
import {
  encodePasswordRecipient,
  unwrapWithPassword,
  wrapCipherOf,
  type PasswordRecipient,
} from './password-recipient.js';
import { readRecipients } from './recipients.js';

const MIN_KEY_BYTES = 16;

/** RFC 5652 §9.1 */
export interface AuthenticatedData {
  readonly recipient: PasswordRecipient;
  readonly macAlgorithm: AlgorithmIdentifier;
  readonly digestAlgorithm: AlgorithmIdentifier | undefined;
  readonly contentType: string;
  readonly content: Buffer;
  readonly attributes: Asn1 | undefined;
  readonly mac: Buffer;
}

/** Takes the content of a ContentInfo. */
export function readAuthenticatedData(node: Asn1): AuthenticatedData {
  const fields = node.fields('AuthenticatedData');
  fields.next('version');
  fields.tagged(0);
  const recipient = readRecipients(fields.next('recipients')).find((info) => info.kind === 'password');
  const macAlgorithm = readAlgorithm(fields.next('MAC algorithm'));
  const digestNode = fields.tagged(1);
  const { contentType, content } = readEncapsulatedContent(fields.next('content'));
  const attributes = fields.tagged(2);
  const mac = fields.next('MAC').octets('MAC');
  if (!recipient)
    throw unsupportedAlgorithm('AuthenticatedData is supported only with a PasswordRecipientInfo.');
  if (!content) throw malformed('The AuthenticatedData has no content.');
  const digestAlgorithm = digestNode && readAlgorithm(digestNode);
  return { recipient, macAlgorithm, digestAlgorithm, contentType, content, attributes, mac };
}

/** For the record and for policy. A hash under a MAC is not itself keyed, so it counts as one under a signature. */
export const algorithmsOf = ({ recipient, macAlgorithm, digestAlgorithm }: AuthenticatedData): string[] => [
  macNamedBy(macAlgorithm).name,
  wrapCipherOf(recipient).cipher.name,
  ...(digestAlgorithm ? [digestNamedBy(digestAlgorithm)] : []),
];

/** RFC 5652 §9.3 */
export async function verifyAuthenticatedData(
  data: AuthenticatedData,
  password: Buffer,
  maxIterations: number,
): Promise<boolean> {
  const { attributes, digestAlgorithm, contentType, content } = data;
  const algorithm = macNamedBy(data.macAlgorithm);
  const key = await unwrapWithPassword(data.recipient, password, maxIterations);
  // Random bytes unwrap to a short key now and then, and a short key can be guessed.
  if (!key || key.length < MIN_KEY_BYTES || key.length !== (algorithm.keyLength ?? key.length)) return false;
  if (!secretsEqual(algorithm.compute(key, attributes?.retagged(Tag.set) ?? content), data.mac)) return false;
  if (!attributes) return true;
  return (
    digestAlgorithm !== undefined &&
    attributesBind(readAttributes(attributes), contentType, content, digestNamedBy(digestAlgorithm))
  );
}

/** As a ContentInfo. */
export async function buildAuthenticatedData(
  type: string,
  content: Buffer,
  password: Buffer,
): Promise<Buffer> {
  const key = randomBytes(32);
  const attributes = der.setOf(bindingAttributes(type, content, 'sha256'));
  const authenticatedData = der.sequence(
    der.integer(0),
    der.setOf([await encodePasswordRecipient(password, key)]),
    encodeAlgorithm(HMAC_SHA256, der.NULL),
    der.implicit(1, encodeDigestAlgorithm('sha256')),
    encodeEncapsulatedContent(type, content),
    der.implicit(2, attributes),
    der.octetString(createHmac('sha256', key).update(attributes).digest()),
  );
  return encodeContentInfo(ContentType.authenticatedData, authenticatedData);
}
