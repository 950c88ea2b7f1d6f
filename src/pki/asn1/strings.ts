import { isUtf8 } from 'node:buffer';
import { malformed } from '../errors.js';
import { Tag } from './tags.js';

/** Real clients put UTF-8 or Latin-1 into every 8-bit string type, whatever that type allows. */
const eightBit = (bytes: Buffer): string => bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');

function ucs4(bytes: Buffer): string {
  let text = '';
  for (let offset = 0; offset + 4 <= bytes.length; offset += 4) {
    const codePoint = bytes.readUInt32BE(offset);
    text += codePoint > 0x10ffff ? '\ufffd' : String.fromCodePoint(codePoint);
  }
  return text;
}

const DECODERS = new Map<number, (bytes: Buffer) => string>([
  [Tag.utf8String, eightBit],
  [Tag.numericString, eightBit],
  [Tag.printableString, eightBit],
  [Tag.t61String, eightBit],
  [Tag.ia5String, eightBit],
  [Tag.visibleString, eightBit],
  [Tag.generalString, eightBit],
  [Tag.bmpString, (bytes) => new TextDecoder('utf-16be', { ignoreBOM: true }).decode(bytes)],
  [Tag.universalString, ucs4],
]);

/** The text of an ASN.1 string, or undefined if the tag is not that of a string type. */
export function decodeString(tag: number, content: Buffer): string | undefined {
  const width = tag === Tag.bmpString ? 2 : tag === Tag.universalString ? 4 : 1;
  if (content.length % width !== 0)
    throw malformed('A BMPString or UniversalString ends in part of a character.');
  return DECODERS.get(tag)?.(content);
}
