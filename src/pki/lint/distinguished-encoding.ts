// From BER to DER (X.690 §10, §11), as far as the bytes tell without the type's definition.
import type { Asn1 } from '../asn1/asn1.js';
import * as der from '../asn1/der.js';
import { CLASS_MASK, CONSTRUCTED, NUMBER_MASK, Tag } from '../asn1/tags.js';
import { invalidString, isStringType, isValidString } from './characters.js';
import { fault } from './fault.js';

export const hasHighTag = ({ tag }: Asn1): boolean => (tag & NUMBER_MASK) === NUMBER_MASK;

function integerContent(bytes: Buffer): Buffer {
  let start = 0;
  // §8.3.2: the first nine bits are never all the same.
  while (start + 1 < bytes.length && [0, -1].includes(bytes.readInt16BE(start) >> 7)) start++;
  return bytes.subarray(start);
}

function bitStringContent(node: Asn1): Buffer {
  if (node.isConstructed) throw fault('holds a BIT STRING in pieces');
  const content = Buffer.from(node.content);
  const [unused = 8] = content;
  const last = content.length - 1;
  if (unused > (last === 0 ? 0 : 7)) throw fault('holds a BIT STRING with an impossible length');
  content[last] = content.readUInt8(last) & (0xff << unused);
  return content;
}

/** §8.7.3, §8.23.6: the pieces of a string are OCTET STRINGs. */
function joined(node: Asn1): Buffer {
  if (!node.isConstructed) return node.content;
  if (node.children.some(({ tag }) => (tag & ~CONSTRUCTED) !== Tag.octetString))
    throw fault('holds a string in pieces of another type');
  return Buffer.concat(node.children.map(joined));
}

/** The DER content of a value of a simple universal type, whatever tag it stands under. */
export function simpleContent(node: Asn1, type: number): Buffer {
  if (type === Tag.bitString) return bitStringContent(node);
  if (type === Tag.octetString) return joined(node);
  if (isStringType(type)) {
    const content = joined(node);
    if (type !== Tag.t61String && !isValidString(type, content)) throw invalidString(type);
    return content;
  }
  const { content } = node;
  if (node.isConstructed) throw fault('holds a constructed value of a simple type');
  switch (type) {
    case Tag.boolean:
      if (content.length !== 1) throw fault('holds a BOOLEAN that is not one byte long');
      return Buffer.of(content[0] === 0 ? 0 : 0xff);
    case Tag.integer:
    case Tag.enumerated:
      if (content.length === 0) throw fault('holds an empty INTEGER');
      return integerContent(content);
    case Tag.null:
      if (content.length > 0) throw fault('holds a NULL that is not empty');
      return content;
    case Tag.oid:
      node.oid('identifier');
      return content;
    case Tag.utcTime:
    case Tag.generalizedTime:
      node.time('time');
      return content;
    default:
      return content;
  }
}

/** §8.1.2.4: a tag number from 31 on follows the first octet. */
function withHighTag({ bytes, tag }: Asn1, parts: readonly Buffer[]): Buffer {
  const number = bytes.subarray(1, bytes.findIndex((byte, index) => index > 0 && byte < 0x80) + 1);
  const [first = 0] = number;
  if (first < NUMBER_MASK || first === 0x80 || number.length > 4 || (tag & CLASS_MASK) === 0)
    throw fault('holds a tag that is wrongly encoded');
  return Buffer.concat([Buffer.of(tag), number, der.element(tag, parts).subarray(1)]);
}

export function toDer(node: Asn1): Buffer {
  const { tag, children, isConstructed } = node;
  if ((tag & CLASS_MASK) !== 0 || hasHighTag(node)) {
    const parts = isConstructed ? children.map(toDer) : [node.content];
    return hasHighTag(node) ? withHighTag(node, parts) : der.element(tag, parts);
  }
  if (tag === Tag.sequence) return der.sequenceOf(children.map(toDer));
  if (tag === Tag.set) {
    // §10.3 orders a SET by its tags and §11.6 a SET OF by its bytes. Only one with equal tags is surely the latter.
    const isSetOf = children.every((child) => child.tag === children[0]?.tag && !hasHighTag(child));
    return isSetOf ? der.setOf(children.map(toDer)) : der.element(tag, children.map(toDer));
  }
  if ([Tag.sequence, Tag.set].some((collection) => collection === (tag | CONSTRUCTED)))
    throw fault('holds a SEQUENCE or SET that is not constructed');
  const type = tag & NUMBER_MASK;
  return der.element(type, [simpleContent(node, type)]);
}
