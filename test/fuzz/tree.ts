// BER as a tree that can be changed and encoded again.
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { Tag } from '#pki/asn1/tags.js';
import { attempt } from '#pki/errors.js';

export interface Node {
  tag: number;
  /** What stands before the children, or all of the content where there are none. */
  content: Buffer;
  children: Node[];
  isIndefinite?: boolean;
}

/** It also opens strings that hold BER, as keys, extensions and CMS content do. */
export function toNode({ tag, content, children, isConstructed }: Asn1): Node {
  if (isConstructed) return { tag, content: Buffer.of(), children: children.map(toNode) };
  const start = tag === Tag.bitString ? 1 : 0;
  const mayHoldBer = tag === Tag.bitString || tag === Tag.octetString;
  const inner = mayHoldBer ? attempt(() => Asn1.parse(content.subarray(start), 'value')) : undefined;
  return inner
    ? { tag, content: content.subarray(0, start), children: [toNode(inner)] }
    : { tag, content, children: [] };
}

export function encode({ tag, content, children, isIndefinite }: Node): Buffer {
  const parts = [content, ...children.map(encode)];
  return isIndefinite
    ? Buffer.concat([Buffer.of(tag, 0x80), ...parts, Buffer.alloc(2)])
    : der.element(tag, parts);
}

export const everyNode = (node: Node): Node[] => [node, ...node.children.flatMap(everyNode)];
export const copyOf = (node: Node): Node => ({ ...node, children: node.children.map(copyOf) });
