import { malformed } from '../errors.js';
import { CONSTRUCTED, NUMBER_MASK } from './tags.js';

export interface ElementHeader {
  readonly contentStart: number;
  /** Undefined for the indefinite form. */
  readonly contentLength: number | undefined;
}

/** Reads identifier and length octets (X.690 §8.1.2, §8.1.3); undefined while they are incomplete. */
export function readElementHeader(bytes: Uint8Array, offset = 0): ElementHeader | undefined {
  let position = offset;
  const identifier = bytes[position++];
  if (identifier === undefined) return undefined;
  if ((identifier & NUMBER_MASK) === NUMBER_MASK) while ((bytes[position++] ?? 0) & 0x80);
  const first = bytes[position++];
  if (first === undefined) return undefined;
  if (first < 0x80) return { contentStart: position, contentLength: first };
  if (first === 0x80) {
    if (!(identifier & CONSTRUCTED)) throw malformed('A primitive ASN.1 value has an indefinite length.');
    return { contentStart: position, contentLength: undefined };
  }
  const contentStart = position + (first & 0x7f);
  if (contentStart > bytes.length) return undefined;
  let contentLength = 0;
  while (position < contentStart) contentLength = contentLength * 256 + (bytes[position++] ?? 0);
  return { contentStart, contentLength };
}

/**
 * Where the element at `offset` ends, without decoding it. The result may lie beyond the bytes at hand;
 * it is undefined while more bytes are needed to tell.
 */
export function findElementEnd(bytes: Uint8Array, offset = 0): number | undefined {
  let position = offset;
  let unclosed = 0;
  do {
    const header = readElementHeader(bytes, position);
    if (!header) return undefined;
    if (header.contentLength === undefined) unclosed++;
    else if (bytes[position] === 0 && unclosed > 0) unclosed--;
    position = header.contentStart + (header.contentLength ?? 0);
  } while (unclosed > 0);
  return position;
}
