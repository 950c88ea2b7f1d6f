// The CMS layers around a PKIData (RFC 2797 §4.5, RFC 5272 §3.2). Nothing here is verified.
import { Asn1 } from '#pki/asn1/asn1.js';
import { Tag } from '#pki/asn1/tags.js';
import { readAuthenticatedData, type AuthenticatedData } from '#pki/cms/authenticated-data.js';
import { ContentType, looksLikeContentInfo, readContentInfo } from '#pki/cms/content-info.js';
import { openEnvelope, readEnvelopedData, type EnvelopedData } from '#pki/cms/enveloped-data.js';
import type { RecipientKey } from '#pki/cms/recipients.js';
import { MAX_SIGNERS, readSignedData, type SignedData } from '#pki/cms/signed-data.js';
import { NO_SIGNATURE, looksLikePkcs10 } from '#pki/csr/pkcs10.js';
import { attempt, limitExceeded, malformed } from '#pki/errors.js';
import { PKI_DATA, PKI_RESPONSE } from './identifiers.js';
import { readPkiData, readSimpleRequest, type PkiData } from './pki-data.js';

export type Wrapping =
  | { readonly kind: 'signed'; readonly data: SignedData }
  | { readonly kind: 'authenticated'; readonly data: AuthenticatedData }
  | { readonly kind: 'enveloped'; readonly data: EnvelopedData };

export interface Unwrapped {
  /** The outermost first. */
  readonly wrappings: readonly Wrapping[];
  /** Absent where the last wrapping is an envelope and no keys were given. */
  readonly body?: PkiData;
}

export interface UnwrapOptions {
  readonly limits: { readonly asn1Depth: number; readonly wrappingLayers: number };
  /** How many wrappings already enclose this message. */
  readonly depth?: number;
  readonly keys?: readonly RecipientKey[];
}

/** Each is a candidate for every signer, and for every link of its chain. */
const MAX_CERTIFICATES = 100;

const READERS: Partial<Record<string, (node: Asn1) => Wrapping>> = {
  [ContentType.signedData]: (node) => ({ kind: 'signed', data: readSignedData(node) }),
  [ContentType.envelopedData]: (node) => ({ kind: 'enveloped', data: readEnvelopedData(node) }),
  [ContentType.authenticatedData]: (node) => ({ kind: 'authenticated', data: readAuthenticatedData(node) }),
};

/** A detached signature, a bag of certificates and signed text are CMS too, and are not CMC. */
export function looksLikeCmc(node: Asn1): boolean {
  const info = looksLikeContentInfo(node) ? attempt(() => readContentInfo(node)) : undefined;
  if (!info || !(info.type in READERS)) return false;
  if (info.type !== ContentType.signedData) return true;
  const [type, content] = info.content.children[2]?.children ?? [];
  if (attempt(() => type?.oid('content type')) !== ContentType.data) return content !== undefined;
  return attempt(() => content?.inner('content').octets('content')[0]) === Tag.sequence;
}

/** Tools label a nested message as its own type or as plain data, and may leave its ContentInfo on. */
function unwrapContent(
  type: string,
  node: Asn1,
  outer: readonly Wrapping[],
  options: UnwrapOptions,
): Unwrapped {
  if (looksLikeContentInfo(node)) {
    const info = readContentInfo(node);
    if (!(info.type in READERS))
      throw malformed(`A CMC request cannot come in CMS content of the type ${info.type}.`);
    return unwrapContent(info.type, info.content, outer, options);
  }
  const read = READERS[type];
  if (read) return unwrapLayer(read(node), outer, options);
  if (type === PKI_DATA) return { wrappings: outer, body: readPkiData(node) };
  if (type === PKI_RESPONSE) throw malformed('This is a CMC response, not a request.');
  if (type === ContentType.data && looksLikePkcs10(node))
    return { wrappings: outer, body: readSimpleRequest(node) };
  throw malformed(`The content is not PKCS#10, and is not labelled as PKIData (${PKI_DATA}).`);
}

/** A SignedData may have no signer, or only one that does not sign. */
const protects = (wrapping: Wrapping | undefined): boolean =>
  wrapping?.kind === 'signed'
    ? wrapping.data.signers.some(({ signatureAlgorithm }) => signatureAlgorithm.oid !== NO_SIGNATURE)
    : wrapping?.kind === 'authenticated';

function unwrapLayer(wrapping: Wrapping, outer: readonly Wrapping[], options: UnwrapOptions): Unwrapped {
  const { limits, keys, depth = 0 } = options;
  const wrappings = [...outer, wrapping];
  if (depth + wrappings.length > limits.wrappingLayers)
    throw limitExceeded(`The message has more than the limit of ${limits.wrappingLayers} wrapping layers.`);
  if (wrappings.flatMap(({ kind, data }) => (kind === 'signed' ? data.signers : [])).length > MAX_SIGNERS)
    throw limitExceeded(`The layers of the message have more than the limit of ${MAX_SIGNERS} signers.`);
  if (wrapping.kind === 'signed' && wrapping.data.certificates.length > MAX_CERTIFICATES)
    throw limitExceeded(`The SignedData has more than the limit of ${MAX_CERTIFICATES} certificates.`);
  const goOn = (content: Buffer): Unwrapped => {
    const node = Asn1.parse(content, 'wrapped content', { maxDepth: limits.asn1Depth });
    return unwrapContent(wrapping.data.contentType, node, wrappings, options);
  };
  // RFC 2797 §4.5. With no signature inside, nothing would show that a ciphertext was tampered with.
  const goOnIfProtected = (content: Buffer): Unwrapped => {
    const inner = goOn(content);
    if (!protects(inner.wrappings.at(-1))) throw malformed('An envelope must hold a signed request.');
    return inner;
  };
  if (wrapping.kind === 'enveloped')
    return keys ? openEnvelope(wrapping.data, keys, goOnIfProtected) : { wrappings };
  if (!wrapping.data.content) throw malformed('The SignedData has no content.');
  return goOn(wrapping.data.content);
}

/** Takes a ContentInfo, or a plain PKCS#10 request. */
export const unwrapRequest = (node: Asn1, options: UnwrapOptions): Unwrapped =>
  unwrapContent(ContentType.data, node, [], options);
