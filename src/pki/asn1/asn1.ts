import { limitExceeded, malformed } from '../errors.js';
import { findElementEnd, readElementHeader } from './framing.js';
import { decodeOid } from './oid.js';
import { decodeString } from './strings.js';
import { CLASS_MASK, CONSTRUCTED, CONTEXT, NUMBER_MASK, Tag } from './tags.js';
import { decodeTime } from './time.js';

export interface ParseLimits {
  readonly maxDepth?: number;
  readonly maxNodes?: number;
}

interface Walk extends Required<ParseLimits> {
  readonly source: Buffer;
  readonly what: string;
  nodes: number;
}

/** Far beyond any serial number or id. Writing a number in decimal takes more than linear time. */
const MAX_INTEGER_BYTES = 1024;
const NO_CHILDREN: readonly Asn1[] = [];

/**
 * A BER element (X.690 §8) as a view of the bytes received. Only the structure is read up front; a value
 * is decoded when it is asked for. Accessors take the field's name, check the type, and throw a PkiError
 * that names the field. All but `oid`, `text` and `time` accept an implicit tag.
 */
export class Asn1 {
  /** The first identifier octet. */
  readonly tag: number;
  readonly children: readonly Asn1[] = NO_CHILDREN;
  private readonly source: Buffer;
  private readonly contentStart: number;
  private readonly contentEnd: number;
  private readonly end: number;

  /** Reads the element at `start`, which must end by `limit`. */
  private constructor(
    walk: Walk,
    private readonly start: number,
    limit: number,
    depth: number,
  ) {
    const { source, what, maxDepth, maxNodes } = walk;
    if (depth > maxDepth) throw limitExceeded(`The ${what} exceeds the ASN.1 depth limit of ${maxDepth}.`);
    if (++walk.nodes > maxNodes)
      throw limitExceeded(`The ${what} exceeds the limit of ${maxNodes} ASN.1 values.`);
    const header = readElementHeader(source, start);
    const isIndefinite = header?.contentLength === undefined;
    const bound = isIndefinite ? limit : header.contentStart + header.contentLength;
    if (!header || header.contentStart > limit || bound > limit) {
      throw malformed(`The ${what} is not valid ASN.1: a value does not fit the length that encloses it.`);
    }
    this.source = source;
    this.tag = source[start] ?? 0;
    if ((this.tag & ~CONSTRUCTED) === 0)
      throw malformed(`The ${what} is not valid ASN.1: it has a stray end-of-contents mark.`);
    this.contentStart = header.contentStart;

    let position = this.isConstructed ? header.contentStart : bound;
    if (this.isConstructed) {
      const children: Asn1[] = [];
      while (isIndefinite ? !endsContents(source, position, bound) : position < bound) {
        const child = new Asn1(walk, position, bound, depth + 1);
        children.push(child);
        position = child.end;
      }
      this.children = children;
    }
    this.contentEnd = position;
    this.end = isIndefinite ? position + 2 : position;
  }

  /** Reads exactly one element. */
  static parse(bytes: Buffer, what: string, { maxDepth = 64, maxNodes = 50_000 }: ParseLimits = {}): Asn1 {
    const end = findElementEnd(bytes);
    if (end === undefined || end > bytes.length) throw malformed(`The ${what} is cut short.`);
    if (end < bytes.length) throw malformed(`The ${what} is followed by ${bytes.length - end} stray bytes.`);
    return new Asn1({ source: bytes, what, maxDepth, maxNodes, nodes: 0 }, 0, end, 1);
  }

  /** The whole element. */
  get bytes(): Buffer {
    return this.source.subarray(this.start, this.end);
  }

  get content(): Buffer {
    return this.source.subarray(this.contentStart, this.contentEnd);
  }

  get isConstructed(): boolean {
    return (this.tag & CONSTRUCTED) !== 0;
  }

  /** The n of a context-specific tag [n]. No format here goes beyond [30], so all higher ones read as 31. */
  get contextTag(): number | undefined {
    return (this.tag & CLASS_MASK) === CONTEXT ? this.tag & NUMBER_MASK : undefined;
  }

  /** The members of a SEQUENCE OF or SET OF. */
  items(what: string): readonly Asn1[] {
    const isCollection = this.tag === Tag.sequence || this.tag === Tag.set || this.contextTag !== undefined;
    if (!isCollection || !this.isConstructed) throw malformed(`The ${what} is not an ASN.1 SEQUENCE or SET.`);
    return this.children;
  }

  /** A cursor over the fields of a SEQUENCE. */
  fields(what: string): Fields {
    return new Fields(this.items(what), what);
  }

  /** The value inside an explicit tag. */
  inner(what: string): Asn1 {
    const [only] = this.children;
    if (!only || this.children.length > 1) throw malformed(`The ${what} must hold exactly one value.`);
    return only;
  }

  /** The same bytes under another identifier octet, as when an implicit tag is undone. */
  retagged(tag: number): Buffer {
    const copy = Buffer.from(this.bytes);
    copy[0] = tag;
    return copy;
  }

  /** The content octets of an INTEGER or ENUMERATED. */
  integerBytes(what: string): Buffer {
    if (this.tag !== Tag.enumerated) this.expect(Tag.integer, what, 'an INTEGER');
    if (this.isConstructed || this.content.length === 0) throw malformed(`The ${what} is an empty INTEGER.`);
    return this.content;
  }

  bigint(what: string): bigint {
    const bytes = this.integerBytes(what);
    if (bytes.length > MAX_INTEGER_BYTES)
      throw limitExceeded(`The ${what} is longer than the limit of ${MAX_INTEGER_BYTES} bytes.`);
    return BigInt.asIntN(bytes.length * 8, BigInt(`0x${bytes.toString('hex')}`));
  }

  number(what: string): number {
    const value = Number(this.bigint(what));
    if (!Number.isSafeInteger(value)) throw malformed(`The ${what} is too large.`);
    return value;
  }

  boolean(what: string): boolean {
    this.expect(Tag.boolean, what, 'a BOOLEAN');
    return this.content.some((byte) => byte !== 0);
  }

  oid(what: string): string {
    const oid =
      this.tag === Tag.oid
        ? decodeOid(this.source.toString('latin1', this.contentStart, this.contentEnd))
        : undefined;
    if (oid === undefined) throw malformed(`The ${what} is not an OBJECT IDENTIFIER.`);
    return oid;
  }

  /** The value of an OCTET STRING, joined if it came in pieces (X.690 §8.7.3). */
  octets(what: string): Buffer {
    this.expect(Tag.octetString, what, 'an OCTET STRING');
    return this.isConstructed
      ? Buffer.concat(this.children.map((piece) => piece.octets(what)))
      : this.content;
  }

  /** The bytes of a BIT STRING, without the count of unused bits. */
  bits(what: string): Buffer {
    this.expect(Tag.bitString, what, 'a BIT STRING');
    if (this.isConstructed) return Buffer.concat(this.children.map((piece) => piece.bits(what)));
    if (this.content.length === 0) throw malformed(`The ${what} is an empty BIT STRING.`);
    return this.content.subarray(1);
  }

  /** The positions that are set in a named bit list. */
  flags(what: string): number[] {
    const bytes = this.bits(what).subarray(0, 8);
    return Array.from({ length: bytes.length * 8 }, (_, position) => position).filter(
      (position) => (bytes[position >> 3] ?? 0) & (0x80 >> (position & 7)),
    );
  }

  /** The text of any string type. */
  text(what: string): string {
    const text = decodeString(this.tag, this.content);
    if (text === undefined) throw malformed(`The ${what} is not a character string.`);
    return text;
  }

  time(what: string): Date {
    const time = decodeTime(this.tag, this.content.toString('latin1'));
    if (!time) throw malformed(`The ${what} is not a valid time.`);
    return time;
  }

  private expect(tag: number, what: string, type: string): void {
    const matches = (this.tag & (CLASS_MASK | NUMBER_MASK)) === tag || this.contextTag !== undefined;
    if (!matches) throw malformed(`The ${what} is not ${type}.`);
  }
}

const endsContents = (source: Buffer, position: number, bound: number): boolean =>
  position + 2 <= bound && source[position] === 0 && source[position + 1] === 0;

export class Fields {
  private position = 0;

  constructor(
    private readonly elements: readonly Asn1[],
    private readonly owner: string,
  ) {}

  next(what: string): Asn1 {
    const element = this.optional();
    if (!element) throw malformed(`The ${this.owner} lacks its ${what}.`);
    return element;
  }

  /** The next field, if there is one and it has one of these identifier octets (or any, given none). */
  optional(...tags: number[]): Asn1 | undefined {
    return this.takeIf((element) => tags.length === 0 || tags.includes(element.tag));
  }

  /** The next field, if it is tagged [number]. */
  tagged(number: number): Asn1 | undefined {
    return this.takeIf((element) => element.contextTag === number);
  }

  /** The value inside the next field, if that is explicitly tagged [number]. */
  explicit(number: number): Asn1 | undefined {
    return this.tagged(number)?.inner(`field [${number}] of the ${this.owner}`);
  }

  /** Insists that no field is left, so that none is silently passed over. */
  end(): void {
    if (this.position < this.elements.length) throw malformed(`The ${this.owner} has an unexpected field.`);
  }

  private takeIf(wanted: (element: Asn1) => boolean): Asn1 | undefined {
    const element = this.elements[this.position];
    if (!element || !wanted(element)) return undefined;
    this.position++;
    return element;
  }
}
