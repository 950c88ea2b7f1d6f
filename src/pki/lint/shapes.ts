// Just enough of ASN.1's notation to state a type, check a value against it and write that value in DER.
import { Asn1 } from '../asn1/asn1.js';
import * as der from '../asn1/der.js';
import { CONSTRUCTED, CONTEXT, Tag } from '../asn1/tags.js';
import { simpleContent, toDer } from './distinguished-encoding.js';
import { fault } from './fault.js';

export interface Shape {
  /** Whether a value's tag is this type's. */
  readonly fits: (node: Asn1) => boolean;
  /** Does not look at the outermost tag, which may be an implicit one. */
  readonly encode: (node: Asn1) => Buffer;
  readonly isOptional?: boolean;
}

const misshapen = (): Error => fault('does not have the structure that its specification gives it');

const hasTag =
  (wanted: number): Shape['fits'] =>
  ({ tag }) =>
    (tag | CONSTRUCTED) === (wanted | CONSTRUCTED);

export function encodeAs(shape: Shape, node: Asn1 | undefined): Buffer {
  if (!node || !shape.fits(node)) throw misshapen();
  return shape.encode(node);
}

export const anything: Shape = { fits: () => true, encode: toDer };

export const simple = (type: number): Shape => ({
  fits: hasTag(type),
  encode: (node) => der.element(type, [simpleContent(node, type)]),
});

export const optional = (shape: Shape): Shape => ({ ...shape, isOptional: true });

export const choice = (...alternatives: Shape[]): Shape => ({
  fits: (node) => alternatives.some(({ fits }) => fits(node)),
  encode(node) {
    const chosen = alternatives.find(({ fits }) => fits(node));
    if (!chosen) throw misshapen();
    return chosen.encode(node);
  },
});

export const sequence = (...fields: Shape[]): Shape => ({
  fits: hasTag(Tag.sequence),
  encode({ children, isConstructed }) {
    let position = 0;
    const parts = fields.map((field) => {
      const child = children[position];
      const isAbsent = field.isOptional && !(child && field.fits(child));
      return !isAbsent && encodeAs(field, children[position++]);
    });
    if (!isConstructed || position < children.length) throw misshapen();
    return der.sequenceOf(parts);
  },
});

/** SIZE (1..MAX), as nearly every list in a certificate is. */
const listOf = (tag: number, member: Shape, build: (parts: Buffer[]) => Buffer): Shape => ({
  fits: hasTag(tag),
  encode({ children }) {
    if (children.length === 0) throw fault('holds an empty list');
    return build(children.map((child) => encodeAs(member, child)));
  },
});

export const sequenceOf = (member: Shape): Shape => listOf(Tag.sequence, member, der.sequenceOf);
export const setOf = (member: Shape): Shape => listOf(Tag.set, member, der.setOf);

export const implicit = (number: number, shape: Shape): Shape => ({
  fits: hasTag(CONTEXT | number),
  encode: (node) => der.implicit(number, shape.encode(node)),
});

export const explicit = (number: number, shape: Shape): Shape => ({
  fits: hasTag(CONTEXT | number),
  encode({ children }) {
    if (children.length > 1) throw misshapen();
    return der.explicit(number, encodeAs(shape, children[0]));
  },
});

/** A subtype. `isAllowed` sees the value once it has its shape. */
export const where = (shape: Shape, isAllowed: (node: Asn1) => boolean, otherwise: string): Shape => ({
  ...shape,
  encode(node) {
    const encoded = shape.encode(node);
    if (!isAllowed(Asn1.parse(encoded, 'value'))) throw fault(otherwise);
    return encoded;
  },
});

/** RFC 5280 Appendix B: readers need take no arc of 2^28 or more, and no more than 100 characters. */
export const isReadableOid = (oid: string): boolean =>
  oid.length <= 100 && oid.split('.').every((arc) => Number(arc) < 2 ** 28);

/** NSS reads none of a single byte. */
export const objectIdentifier: Shape = {
  fits: ({ tag }) => tag === Tag.oid,
  encode(node) {
    const encoded = der.element(Tag.oid, [node.content]);
    const oid = (node.tag === Tag.oid ? node : Asn1.parse(encoded, 'identifier')).oid('identifier');
    if (node.isConstructed) throw misshapen();
    if (encoded.length < 4 || !isReadableOid(oid))
      throw fault('holds an object identifier of a size that not all relying parties read');
    return encoded;
  },
};

/** A SEQUENCE that starts with an object identifier, and goes on as that defines. */
export const definedBy = (fieldsFor: (oid: string) => Shape): Shape => ({
  fits: hasTag(Tag.sequence),
  encode(node) {
    const [first] = node.children;
    if (first?.tag !== Tag.oid) throw misshapen();
    return sequence(objectIdentifier, fieldsFor(first.oid('identifier'))).encode(node);
  },
});
