import * as asn1js from 'asn1js';
import { limitExceeded, malformed, PkiError } from './errors.js';
import { findElementEnd } from './framing.js';
import { decodeString } from './strings.js';
import { CLASS_MASK, CONSTRUCTED, CONTEXT, NUMBER_MASK, Tag } from './tags.js';
import { decodeTime } from './time.js';

export interface ParseLimits {
  readonly maxDepth?: number;
  readonly maxNodes?: number;
}

const MAX_OID_BYTES = 128;

/**
 * A decoded BER element that keeps its bytes as received. Accessors take the field's name, check the
 * type, and throw a PkiError that names the field. All but `text` and `time` accept an implicit tag.
 */
export class Asn1 {
  /** The identifier octet. */
  readonly tag: number;
  /** The whole element. */
  readonly bytes: Buffer;
  readonly content: Buffer;
  readonly children: readonly Asn1[];

  private constructor(
    private readonly block: asn1js.BaseBlock,
    source: Buffer,
  ) {
    const { byteOffset, length } = block.valueBeforeDecodeView;
    const start = byteOffset - source.byteOffset;
    const headerLength = block.idBlock.blockLength + block.lenBlock.blockLength;
    const indefinite = block.lenBlock.isIndefiniteForm;
    // asn1js lets a child run past the end of its parent; two parsers would disagree on such bytes.
    if (!indefinite && length !== headerLength + block.lenBlock.length) {
      throw malformed('An ASN.1 value does not fit the length that encloses it.');
    }
    this.bytes = source.subarray(start, start + length);
    this.tag = source[start] ?? 0;
    this.content = this.bytes.subarray(headerLength, indefinite ? -2 : undefined);
    const inner = this.isConstructed ? (block.valueBlock as { value?: unknown }).value : [];
    if (!Array.isArray(inner)) throw malformed('An ASN.1 value is constructed where it must be primitive.');
    this.children = inner.map((child: asn1js.BaseBlock) => new Asn1(child, source));
  }

  /** Decodes exactly one element. */
  static parse(bytes: Buffer, what: string, limits: ParseLimits = {}): Asn1 {
    const { maxDepth = 64, maxNodes = 50_000 } = limits;
    const end = findElementEnd(bytes);
    if (end === undefined || end > bytes.length) throw malformed(`The ${what} is cut short.`);
    if (end < bytes.length) throw malformed(`The ${what} is followed by ${bytes.length - end} stray bytes.`);
    try {
      const { offset, result } = asn1js.fromBER(bytes, {
        maxDepth: maxDepth - 1, // asn1js counts the outermost element as depth 0.
        maxNodes,
        maxContentLength: bytes.length,
        parseEmbedded: false,
        copyInput: false,
      });
      if (offset !== -1) return new Asn1(result, bytes);
      if (/depth/i.test(result.error))
        throw limitExceeded(`The ${what} exceeds the ASN.1 depth limit of ${maxDepth}.`);
      if (/node/i.test(result.error))
        throw limitExceeded(`The ${what} exceeds the limit of ${maxNodes} ASN.1 values.`);
      throw new Error(result.error);
    } catch (error) {
      if (error instanceof PkiError) throw error;
      throw malformed(`The ${what} is not valid ASN.1: ${(error as Error).message}.`);
    }
  }

  get isConstructed(): boolean {
    return (this.tag & CONSTRUCTED) !== 0;
  }

  /** The n of a context-specific tag [n]. */
  get contextTag(): number | undefined {
    return (this.tag & CLASS_MASK) === CONTEXT ? this.block.idBlock.tagNumber : undefined;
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
    const { block, content } = this;
    if (
      !(block instanceof asn1js.ObjectIdentifier) ||
      content.length === 0 ||
      content.length > MAX_OID_BYTES
    ) {
      throw malformed(`The ${what} is not an OBJECT IDENTIFIER.`);
    }
    return block.getValue();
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
