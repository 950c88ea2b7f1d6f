import { readAlgorithm, type AlgorithmIdentifier } from '../asn1/algorithm-identifier.js';
import type { Asn1 } from '../asn1/asn1.js';
import { readAttributes, type Attribute } from '../asn1/attributes.js';
import { Tag } from '../asn1/tags.js';
import { digestNamedBy } from '../crypto/digest.js';
import type { PublicKey } from '../crypto/public-key.js';
import { signatureNamedBy, type SignatureAlgorithm } from '../crypto/signature-algorithm.js';
import { verifySignatureAside } from '../crypto/signature-thread.js';
import { limitExceeded, unsupportedAlgorithm } from '../errors.js';
import { readCertificate, type Certificate } from '../x509/certificate.js';
import { attributesBind, readEncapsulatedContent, type EncapsulatedContent } from './encapsulated-content.js';
import { identifies, readIdentifier, type CmsIdentifier } from './identifier.js';

/** Each signer costs a public-key operation and a hash over the content. */
export const MAX_SIGNERS = 8;

/** RFC 5652 §5.3 */
export interface SignerInfo {
  readonly identifier: CmsIdentifier;
  readonly digestAlgorithm: AlgorithmIdentifier;
  readonly signedAttributes: readonly Attribute[];
  /** The signed attributes as received, under the tag that the signature covers (§5.4). */
  readonly signedBytes: Buffer | undefined;
  readonly signatureAlgorithm: AlgorithmIdentifier;
  readonly signature: Buffer;
  readonly unsignedAttributes: readonly Attribute[];
}

/** RFC 5652 §5.1 */
export interface SignedData extends EncapsulatedContent {
  readonly certificates: readonly Certificate[];
  readonly crls: readonly Buffer[];
  readonly signers: readonly SignerInfo[];
}

function readSignerInfo(node: Asn1): SignerInfo {
  const fields = node.fields('SignerInfo');
  fields.next('version');
  const identifier = readIdentifier(fields.next('signer identifier'));
  const digestAlgorithm = readAlgorithm(fields.next('digest algorithm'));
  const signed = fields.tagged(0);
  const signatureAlgorithm = readAlgorithm(fields.next('signature algorithm'));
  const signature = fields.next('signature').octets('signature');
  const unsignedAttributes = readAttributes(fields.tagged(1));
  fields.end();
  return {
    identifier,
    digestAlgorithm,
    signedAttributes: readAttributes(signed),
    signedBytes: signed?.retagged(Tag.set),
    signatureAlgorithm,
    signature,
    unsignedAttributes,
  };
}

/** Attribute certificates and other formats are tagged, and are passed over. */
const plainMembers = (bag: Asn1 | undefined): Asn1[] =>
  bag?.children.filter(({ tag }) => tag === Tag.sequence) ?? [];

/** Takes the content of a ContentInfo. */
export function readSignedData(node: Asn1): SignedData {
  const fields = node.fields('SignedData');
  fields.next('version');
  fields.next('digest algorithms');
  const content = readEncapsulatedContent(fields.next('content'));
  const certificates = plainMembers(fields.tagged(0)).map(readCertificate);
  const crls = plainMembers(fields.tagged(1)).map(({ bytes }) => bytes);
  const signers = fields.next('signers').items('signer list');
  fields.end();
  if (signers.length > MAX_SIGNERS)
    throw limitExceeded(`The SignedData has more than the limit of ${MAX_SIGNERS} signers.`);
  return { ...content, certificates, crls, signers: signers.map(readSignerInfo) };
}

/** The signer's certificate, if the message carries it. Nothing about it is verified. */
export const certificateOf = ({ certificates }: SignedData, signer: SignerInfo): Certificate | undefined =>
  certificates.find((certificate) => identifies(signer.identifier, certificate));

function algorithmOf(signer: SignerInfo): SignatureAlgorithm {
  const hash = digestNamedBy(signer.digestAlgorithm);
  const algorithm = signatureNamedBy(signer.signatureAlgorithm, hash);
  // CMS never had it, and it is slow enough over a large content to stall the gateway.
  if (hash === 'md2' || algorithm.digest === 'md2')
    throw unsupportedAlgorithm('MD2 is not supported in CMS. Use SHA-256.');
  return algorithm;
}

/** The hashes that the signature rests on, for the record and for policy. */
export const digestsOf = (signer: SignerInfo): string[] => [
  ...new Set([digestNamedBy(signer.digestAlgorithm), algorithmOf(signer).digest]),
];

/** RFC 5652 §5.6: what the signature is over, unless the signed attributes are for another content. */
function coveredBy(signer: SignerInfo, { content, contentType }: SignedData): Buffer | undefined {
  const { signedBytes, signedAttributes } = signer;
  if (!content || !signedBytes) return content;
  const hash = digestNamedBy(signer.digestAlgorithm);
  return attributesBind(signedAttributes, contentType, content, hash) ? signedBytes : undefined;
}

/** Rejects for an algorithm that is not supported. */
export async function verifySigner(data: SignedData, signer: SignerInfo, key: PublicKey): Promise<boolean> {
  const algorithm = algorithmOf(signer);
  const covered = coveredBy(signer, data);
  return covered !== undefined && verifySignatureAside(algorithm, key, covered, signer.signature);
}
