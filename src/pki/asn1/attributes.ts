import { malformed } from '../errors.js';
import type { Asn1 } from './asn1.js';
import * as der from './der.js';

/** An X.501 attribute, as in PKCS#10 and CMS. */
export interface Attribute {
  readonly type: string;
  readonly values: readonly Asn1[];
}

export function readAttributes(node: Asn1 | undefined): Attribute[] {
  return (node?.items('attribute list') ?? []).map((item) => {
    const fields = item.fields('attribute');
    return {
      type: fields.next('type').oid('attribute type'),
      values: fields.next('values').items('attribute values'),
    };
  });
}

/** The value of a single-valued attribute. Two values would leave open which one counts. */
export function attributeValue(attributes: readonly Attribute[], type: string): Asn1 | undefined {
  const values = attributes.flatMap((attribute) => (attribute.type === type ? attribute.values : []));
  if (values.length > 1) throw malformed(`The attribute ${type} has more than one value.`);
  return values[0];
}

export const encodeAttribute = (type: string, ...values: Buffer[]): Buffer =>
  der.sequence(der.oid(type), der.setOf(values));
