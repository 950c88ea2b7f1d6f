// Character strings: which ones every reader takes for the same text, and which others have a certain meaning.
import { isAscii, isUtf8 } from 'node:buffer';
import { Tag } from '../asn1/tags.js';
import { fault } from './fault.js';

const isSurrogate = (code: number): boolean => code >= 0xd800 && code <= 0xdfff;

function isUcs(bytes: Buffer, width: number): boolean {
  if (bytes.length % width !== 0) return false;
  for (let offset = 0; offset < bytes.length; offset += width) {
    const code = bytes.readUIntBE(offset, width);
    if (isSurrogate(code) || code > 0x10ffff) return false;
  }
  return true;
}

const isUtf16 = (bytes: Buffer): boolean =>
  bytes.length % 2 === 0 && !/\p{Cs}/u.test(Buffer.from(bytes).swap16().toString('utf16le'));

const only =
  (pattern: RegExp) =>
  (bytes: Buffer): boolean =>
    pattern.test(bytes.toString('latin1'));

interface StringType {
  readonly name: string;
  /** The content is what the type allows (X.680 §41). */
  readonly isValid: (bytes: Buffer) => boolean;
  /** Where it is not, `decodeString` still gives the text that was meant. */
  readonly isCertain: (bytes: Buffer) => boolean;
}

/**
 * Latin-1 is what everyone reads in a TeletexString. Bytes from 80 to 9F and whole words beyond ASCII betray some
 * other code page, and C2 or C8 before a vowel is an accent of T.61 itself.
 */
const isLatin1 = (bytes: Buffer): boolean =>
  !/[\x80-\x9f]|[\xa0-\xff]{4}|[\xc2\xc8][aeiou]/.test(bytes.toString('latin1'));

const eightBit = (name: string, isValid: StringType['isValid']): StringType => ({
  name,
  isValid,
  isCertain: isUtf8,
});

const STRING_TYPES = new Map<number, StringType>([
  [Tag.utf8String, eightBit('UTF8String', isUtf8)],
  [Tag.numericString, eightBit('NumericString', only(/^[\d ]*$/))],
  [Tag.printableString, eightBit('PrintableString', only(/^[A-Za-z\d '()+,./:=?-]*$/))],
  [Tag.ia5String, eightBit('IA5String', isAscii)],
  [Tag.visibleString, eightBit('VisibleString', only(/^[ -~]*$/))],
  [Tag.generalString, eightBit('GeneralString', isUtf8)],
  // Beyond ASCII, OpenSSL reads Latin-1 here and Python's cryptography UTF-8.
  [
    Tag.t61String,
    { name: 'TeletexString', isValid: isAscii, isCertain: (bytes) => isUtf8(bytes) || isLatin1(bytes) },
  ],
  [Tag.bmpString, { name: 'BMPString', isValid: (bytes) => isUcs(bytes, 2), isCertain: isUtf16 }],
  [
    Tag.universalString,
    { name: 'UniversalString', isValid: (bytes) => isUcs(bytes, 4), isCertain: () => false },
  ],
]);

export const isStringType = (tag: number): boolean => STRING_TYPES.has(tag);

export const isValidString = (tag: number, content: Buffer): boolean =>
  STRING_TYPES.get(tag)?.isValid(content) ?? false;

export const invalidString = (tag: number): Error =>
  fault(`holds bytes that are not valid in its ${STRING_TYPES.get(tag)?.name ?? 'string type'}`);

/** Throws unless this is a string whose text is beyond doubt. */
export function checkCertain(tag: number, content: Buffer): void {
  const type = STRING_TYPES.get(tag);
  if (!type) throw fault('is not of a string type that relying parties read');
  if (!type.isValid(content) && !type.isCertain(content)) throw invalidString(tag);
}
