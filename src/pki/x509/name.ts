import { Asn1 } from '../asn1/asn1.js';
import * as der from '../asn1/der.js';
import { decodeString } from '../asn1/strings.js';
import { Tag } from '../asn1/tags.js';
import { malformed } from '../errors.js';
import { printable } from '../text.js';
import { attributeLabel } from './name-attributes.js';
import { normalizeUnicode, prepare } from './string-preparation.js';

export interface NameAttribute {
  readonly type: string;
  /** The text, or the hex of the encoding for a value that is no string. */
  readonly value: string;
  readonly isText: boolean;
}

/** A distinguished name (RFC 5280 §4.1.2.4), with its bytes as received. */
export interface Name {
  readonly der: Buffer;
  readonly rdns: readonly (readonly NameAttribute[])[];
}

export const EMPTY_NAME: Name = { der: der.sequence(), rdns: [] };

function readAttribute(node: Asn1): NameAttribute {
  const fields = node.fields('name attribute');
  const type = fields.next('type').oid('name attribute type');
  const value = fields.next('value');
  fields.end();
  const text = decodeString(value.tag, value.content);
  // A string in pieces would be text to others and opaque to the name rules here.
  if (value.isConstructed && value.tag !== Tag.sequence)
    throw malformed('A name holds a constructed string.');
  return { type, value: text ?? value.bytes.toString('hex'), isText: text !== undefined };
}

export function readName(node: Asn1): Name {
  if (node.tag !== Tag.sequence) throw malformed('A distinguished name is not an ASN.1 SEQUENCE.');
  const rdns = node.children.map((rdn) => {
    if (rdn.tag !== Tag.set) throw malformed('A part of a distinguished name is not an ASN.1 SET.');
    // An empty value or part says nothing, and is left out of what is certified.
    return rdn.children.map(readAttribute).filter(({ value }) => value !== '');
  });
  return { der: node.bytes, rdns: rdns.filter((rdn) => rdn.length > 0) };
}

export const decodeName = (bytes: Buffer): Name => readName(Asn1.parse(bytes, 'distinguished name'));

export const isEmptyName = (name: Name): boolean => name.rdns.length === 0;

export function attributeValues(name: Name, type: string): string[] {
  return name.rdns.flat().flatMap((attribute) => (attribute.type === type ? [attribute.value] : []));
}

function formatAttribute({ type, value, isText }: NameAttribute): string {
  const text = isText ? printable(value.replace(/["+,;<>\\]|^[ #]| $/g, '\\$&')) : `#${value}`;
  return `${attributeLabel(type)}=${text}`;
}

/** RFC 4514: the most specific part first. Safe to print. */
export function formatName(name: Name): string {
  return name.rdns
    .map((rdn) => rdn.map(formatAttribute).join('+'))
    .reverse()
    .join(',');
}

function foldedParts(name: Name, fold: (value: string) => string): string[] {
  return name.rdns.map((rdn) =>
    rdn
      .map((attribute) => formatAttribute({ ...attribute, value: fold(attribute.value) }))
      .sort()
      .join('+'),
  );
}

/**
 * One string a part, equal where only string type, case and blanks differ. This narrow form decides what a name
 * is given. The database holds it, so a change needs a migration.
 */
export const comparableParts = (name: Name): string[] =>
  foldedParts(name, (value) => normalizeUnicode(value, 'NFC').toLowerCase().trim().replace(/ +/g, ' '));

/** Equal wherever a relying party may call the parts equal (RFC 5280 §7.1). This wide form decides what is kept from a name. */
export const preparedParts = (name: Name): string[] => foldedParts(name, prepare);

export const preparedName = (name: Name): string => preparedParts(name).reverse().join(',');

const comparableNames = new WeakMap<Name, string>();

/** Remembered, since one long name of a message may be compared with many others. */
export function comparableName(name: Name): string {
  const comparable = comparableNames.get(name) ?? comparableParts(name).reverse().join(',');
  comparableNames.set(name, comparable);
  return comparable;
}

export const sameName = (a: Name, b: Name): boolean =>
  a.der.equals(b.der) || comparableName(a) === comparableName(b);

/** What a name becomes when it is typed in OpenSSL's order and read in that of RFC 4514. */
export const isReversedName = (a: Name, b: Name): boolean =>
  comparableParts(a).join(',') === comparableName(b);
