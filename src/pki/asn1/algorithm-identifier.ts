import type { Asn1 } from './asn1.js';
import * as der from './der.js';
import { Tag } from './tags.js';

/** RFC 5280 §4.1.1.2. NULL parameters count as absent, since senders use both. */
export interface AlgorithmIdentifier {
  readonly oid: string;
  readonly parameters: Asn1 | undefined;
  readonly der: Buffer;
}

export function readAlgorithm(node: Asn1): AlgorithmIdentifier {
  const fields = node.fields('algorithm identifier');
  const oid = fields.next('OID').oid('algorithm');
  const parameters = fields.optional();
  fields.end();
  return { oid, parameters: parameters?.tag === Tag.null ? undefined : parameters, der: node.bytes };
}

export const encodeAlgorithm = (oid: string, parameters?: der.Part): Buffer =>
  der.sequence(der.oid(oid), parameters);
