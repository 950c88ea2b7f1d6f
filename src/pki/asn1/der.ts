// DER from parts that are already bytes, so that names and keys are copied and never re-encoded.
import { encodeOid } from './oid.js';
import { CONSTRUCTED, CONTEXT, Tag } from './tags.js';

/** An encoded element. Undefined and false stand for an absent OPTIONAL field. */
export type Part = Buffer | undefined | false;

export function element(tag: number, parts: readonly Part[]): Buffer {
  let length = 0;
  for (const part of parts) if (part) length += part.length;
  const lengthBytes = length < 0x80 ? 0 : Math.ceil((32 - Math.clz32(length)) / 8);
  const encoded = Buffer.allocUnsafe(2 + lengthBytes + length);
  encoded[0] = tag;
  encoded[1] = lengthBytes === 0 ? length : 0x80 | lengthBytes;
  if (lengthBytes > 0) encoded.writeUIntBE(length, 2, lengthBytes);
  let offset = 2 + lengthBytes;
  for (const part of parts) {
    if (!part) continue;
    encoded.set(part, offset);
    offset += part.length;
  }
  return encoded;
}

export const sequence = (...parts: Part[]): Buffer => element(Tag.sequence, parts);
export const sequenceOf = (parts: readonly Part[]): Buffer => element(Tag.sequence, parts);

/** Sorted, as X.690 §11.6 demands. */
export const setOf = (parts: readonly Buffer[]): Buffer =>
  element(
    Tag.set,
    parts.toSorted((a, b) => a.compare(b)),
  );

/** For SIZE (1..MAX) OPTIONAL: absent where there is nothing to list. */
export const optionalSequenceOf = (parts: readonly Buffer[]): Part => parts.length > 0 && sequenceOf(parts);

export function explicit(number: number, part: Buffer): Buffer;
export function explicit(number: number, part: Part): Part;
export function explicit(number: number, part: Part): Part {
  return part && element(CONTEXT | CONSTRUCTED | number, [part]);
}

export function implicit(number: number, part: Buffer): Buffer;
export function implicit(number: number, part: Part): Part;
export function implicit(number: number, part: Part): Part {
  if (!part) return undefined;
  const retagged = Buffer.from(part);
  retagged[0] = CONTEXT | (part.readUInt8(0) & CONSTRUCTED) | number;
  return retagged;
}

function twosComplement(value: bigint): Buffer {
  const length = Math.floor((value < 0n ? ~value : value).toString(2).length / 8) + 1;
  const hex = BigInt.asUintN(length * 8, value).toString(16);
  return Buffer.from(hex.padStart(length * 2, '0'), 'hex');
}

export const integer = (value: number | bigint): Buffer =>
  element(Tag.integer, [twosComplement(BigInt(value))]);
export const enumerated = (value: number): Buffer => element(Tag.enumerated, [twosComplement(BigInt(value))]);
export const boolean = (value: boolean): Buffer => Buffer.of(Tag.boolean, 1, value ? 0xff : 0);
export const NULL: Buffer = Buffer.of(Tag.null, 0);
export const octetString = (bytes: Buffer): Buffer => element(Tag.octetString, [bytes]);
export const bitString = (bytes: Buffer): Buffer => element(Tag.bitString, [Buffer.of(0), bytes]);
export const utf8String = (text: string): Buffer => element(Tag.utf8String, [Buffer.from(text)]);
export const ia5String = (text: string): Buffer => element(Tag.ia5String, [Buffer.from(text)]);
export const printableString = (text: string): Buffer => element(Tag.printableString, [Buffer.from(text)]);

/** A named bit list, without trailing zero bits (X.690 §11.2.2). */
export function flags(positions: readonly number[]): Buffer {
  const count = Math.max(-1, ...positions) + 1;
  const bytes = Buffer.alloc(Math.ceil(count / 8));
  for (const position of positions)
    bytes[position >> 3] = bytes.readUInt8(position >> 3) | (0x80 >> (position & 7));
  return element(Tag.bitString, [Buffer.of(bytes.length * 8 - count), bytes]);
}

export const oid = (value: string): Buffer => encodeOid(value);

const digitsOf = (date: Date): string => `${date.toISOString().slice(0, 19).replace(/\D/g, '')}Z`;

export const generalizedTime = (date: Date): Buffer =>
  element(Tag.generalizedTime, [Buffer.from(digitsOf(date))]);

/** RFC 5280 §4.1.2.5: UTCTime through 2049, GeneralizedTime after. */
export function time(date: Date): Buffer {
  const year = date.getUTCFullYear();
  if (year < 1950 || year > 2049) return generalizedTime(date);
  return element(Tag.utcTime, [Buffer.from(digitsOf(date).slice(2))]);
}
