// The one reader for what arrives, on every transport and in every protocol.
import { findElementEnd, readElementHeader } from '../asn1/framing.js';
import { Tag } from '../asn1/tags.js';
import { attempt, malformed } from '../errors.js';
import { decodeText } from '../text.js';
import { decodeArmoredBlock, decodeBase64, findArmoredBlocks, type ArmoredBlock } from './armor.js';

export type Input =
  | { readonly kind: 'ber'; readonly bytes: Buffer }
  /** Text with a privacy-enhanced message (RFC 1421), whose headers are part of the protocol. */
  | { readonly kind: 'text'; readonly text: string };

const PRIVACY_ENHANCED = /BEGIN\sPRIVACY-ENHANCED\sMESSAGE/i;
const NOT_A_REQUEST = /(KEY|PARAMETERS|CERTIFICATE|CRL)$/;

/** Text may start with "0", which is also the tag of a SEQUENCE; the bytes after it tell them apart. */
function isBinary(bytes: Buffer): boolean {
  if (bytes[0] !== Tag.sequence || bytes[1] === 0) return false;
  return (
    bytes.subarray(1, 16).some((byte) => byte < 0x09) || attempt(() => findElementEnd(bytes)) === bytes.length
  );
}

/** Editors and shells add a line break to a binary file, and block devices pad it. */
function withoutPadding(bytes: Buffer): Buffer {
  const end = attempt(() => findElementEnd(bytes)) ?? bytes.length;
  const isPadding = (byte: number): boolean => [0x00, 0x0a, 0x0d, 0x1a, 0x20].includes(byte);
  return bytes.subarray(end).every(isPadding) ? bytes.subarray(0, end) : bytes;
}

/** Labels mislead, so they only serve to pass over the key or certificate saved beside a request. */
function chooseBlock(blocks: readonly ArmoredBlock[]): Buffer | undefined {
  const [request, ...others] = blocks
    .filter(({ label }) => !NOT_A_REQUEST.test(label))
    .map(decodeArmoredBlock);
  if (request && others.some((other) => !other.equals(request))) {
    throw malformed(`The text holds ${others.length + 1} requests. Send each one by itself.`);
  }
  if (request) return request;
  const other = blocks.find(({ label }) => !label.endsWith('PRIVATE KEY') && !label.endsWith('PARAMETERS'));
  if (other) return decodeArmoredBlock(other);
  if (blocks.length > 0)
    throw malformed('This is a private key, not a request. Keep it secret, and send the request.');
  return undefined;
}

/** Base64 without armor: the whole text, or the first run of lines that decodes to one SEQUENCE. */
function findBareBase64(text: string): Buffer | undefined {
  const lines = text.split(/[\r\n]+/).map((line) => line.replace(/^[\s>]+/, '').trimEnd());
  const start = lines.findIndex((line) => /^M[A-Za-z0-9+/]{15,}={0,2}$/.test(line));
  if (start === -1) return decodeBase64(text);
  const end = lines.findIndex(
    (line, index) => index > start && line !== '' && !/^[A-Za-z0-9+/=]+$/.test(line),
  );
  const bytes = Buffer.from(lines.slice(start, end === -1 ? undefined : end).join(''), 'base64');
  return bytes.subarray(
    0,
    attempt(() => findElementEnd(bytes)),
  );
}

/** Takes BER, PEM under any label or bare base64, in any usual text encoding, with or without text around it. */
export function readInput(bytes: Buffer): Input {
  if (isBinary(bytes)) return { kind: 'ber', bytes: withoutPadding(bytes) };
  const text = decodeText(bytes);
  if (text.trim() === '') throw malformed('The message is empty.');
  if (PRIVACY_ENHANCED.test(text)) return { kind: 'text', text };
  const decoded = chooseBlock(findArmoredBlocks(text)) ?? findBareBase64(text);
  if (decoded?.[0] === Tag.sequence && attempt(() => readElementHeader(decoded))) {
    return { kind: 'ber', bytes: withoutPadding(decoded) };
  }
  throw malformed('The message is neither DER, PEM nor base64 of a request.');
}

/** Every object in a file of certificates, CRLs or keys: one in BER or base64, or any number in PEM. */
export function readObjects(bytes: Buffer): { label: string | undefined; bytes: Buffer }[] {
  if (isBinary(bytes)) return [{ label: undefined, bytes: withoutPadding(bytes) }];
  const text = decodeText(bytes);
  const blocks = findArmoredBlocks(text);
  if (blocks.length > 0)
    return blocks.map((block) => ({ label: block.label, bytes: decodeArmoredBlock(block) }));
  const bare = findBareBase64(text);
  if (bare?.[0] !== Tag.sequence) throw malformed('The file is neither DER, PEM nor base64.');
  return [{ label: undefined, bytes: bare }];
}
