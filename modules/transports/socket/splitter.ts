import { tooLarge } from '#dispatch/read-message.js';
import { LENGTH_BYTES } from '#dispatch/tcp/frames.js';
import { readElementHeader } from '#pki/asn1/framing.js';
import { Tag } from '#pki/asn1/tags.js';
import { malformed } from '#pki/errors.js';

export interface Piece {
  readonly kind: 'frame' | 'ber' | 'text';
  readonly bytes: Buffer;
}

const WHITE_SPACE = [0x09, 0x0a, 0x0d, 0x20];
/** Not after "- ", which marks a line of clear text inside a privacy-enhanced message. */
const END_LINE = /[\r\n][ \t>]{0,20}-----END [A-Z0-9#. -]{1,60}?-----/i;
const LONGEST_END_LINE = 100;
/** Identifier and length octets of X.690, at their most wasteful. */
const LONGEST_HEADER = 140;

/** A frame begins with the highest byte of its length, which is below any character of text. */
const kindOf = (first: number): Piece['kind'] =>
  first === Tag.sequence ? 'ber' : first < 0x09 ? 'frame' : 'text';

/**
 * Cuts a stream into messages, telling each by its first byte. It goes on where it stopped, so that a
 * message that comes byte by byte costs no more than one that comes whole.
 */
export class Splitter {
  private buffer = Buffer.alloc(0);
  private start = 0;
  private end = 0;
  /** How much of the unfinished message has been looked at. */
  private scanned = 0;
  /** Its BER values of indefinite length that are still open. */
  private unclosed = 0;

  constructor(private readonly sizeLimit: number) {}

  push(chunk: Buffer): void {
    if (this.end + chunk.length > this.buffer.length) {
      const kept = this.buffer.subarray(this.start, this.end);
      this.buffer = Buffer.concat([kept], 2 * kept.length + chunk.length);
      [this.start, this.end] = [0, kept.length];
    }
    this.end += chunk.copy(this.buffer, this.end);
  }

  /** What has arrived of the next message. White space between messages is passed over. */
  unfinished(): Piece | undefined {
    while (this.start < this.end && WHITE_SPACE.includes(this.buffer.readUInt8(this.start))) this.start++;
    const bytes = this.buffer.subarray(this.start, this.end);
    return bytes[0] === undefined ? undefined : { kind: kindOf(bytes[0]), bytes };
  }

  /** The next message, if it is whole. After a PkiError the stream cannot be read any further. */
  next(): Piece | undefined {
    const piece = this.unfinished();
    if (!piece) return undefined;
    const length = this.lengthOf(piece);
    if (Math.max(length ?? piece.bytes.length, this.scanned) > this.sizeLimit) throw tooLarge(this.sizeLimit);
    if (length === undefined || length > piece.bytes.length) return undefined;
    this.start += length;
    this.scanned = 0;
    return { kind: piece.kind, bytes: piece.bytes.subarray(0, length) };
  }

  private lengthOf({ kind, bytes }: Piece): number | undefined {
    if (kind === 'ber') return this.lengthOfBer(bytes);
    if (kind === 'text') return this.lengthOfText(bytes);
    // The byte after the length says in which framing a refusal must go.
    const length = bytes.length < LENGTH_BYTES ? undefined : bytes.readUInt32BE(0);
    return length === 0 || (length && bytes.length > LENGTH_BYTES) ? LENGTH_BYTES + length : undefined;
  }

  private lengthOfBer(bytes: Buffer): number | undefined {
    while (this.scanned === 0 || this.unclosed > 0) {
      const header = readElementHeader(bytes, this.scanned);
      if (!header) {
        if (bytes.length - this.scanned > LONGEST_HEADER) throw malformed('An ASN.1 tag does not end.');
        return undefined;
      }
      if (header.contentLength === undefined) this.unclosed++;
      else if (bytes[this.scanned] === 0) this.unclosed--;
      this.scanned = header.contentStart + (header.contentLength ?? 0);
    }
    return this.scanned;
  }

  private lengthOfText(bytes: Buffer): number | undefined {
    const from = Math.max(0, this.scanned - LONGEST_END_LINE);
    const text = bytes.toString('latin1', from);
    if (from === 0 && /^[A-Z]+ \S+ HTTP\/\d/.test(text))
      throw malformed('This port does not speak HTTP. Send the bare message, or use the HTTP port.');
    const match = END_LINE.exec(text);
    if (match) return from + match.index + match[0].length;
    this.scanned = bytes.length;
    return undefined;
  }
}
