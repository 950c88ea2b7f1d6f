// Distinguished names (RFC 5280 §4.1.2.4). A repair changes how a text is encoded, and never the text.
import { Asn1 } from '../asn1/asn1.js';
import * as der from '../asn1/der.js';
import { Tag } from '../asn1/tags.js';
import { attributeLabel, findAttributeType } from '../x509/name-attributes.js';
import { decodeName, sameName, type Name } from '../x509/name.js';
import { checkCertain, isStringType, isValidString } from './characters.js';
import { toDer } from './distinguished-encoding.js';
import { fault, inField } from './fault.js';
import { encodeAs, objectIdentifier, type Shape } from './shapes.js';

/** The one attribute in which every reader takes a value that is no text. */
const X500_UNIQUE_IDENTIFIER = '2.5.4.45';
/** OpenSSL reads no name that holds one of these. */
const FOREIGN_TO_NAMES: readonly number[] = [Tag.visibleString, Tag.generalString];

export interface NameOptions {
  /** For clients from before UTF8String, which have no other way to write an umlaut. */
  readonly keepsTeletex?: boolean;
  /** A CA's name must keep the bytes that stand in what it has signed, so it is kept or refused. */
  readonly isCa?: boolean;
}

function encodeValue(type: string, value: Asn1, { keepsTeletex, isCa }: NameOptions): Buffer {
  const { tag, content } = value;
  if (type === X500_UNIQUE_IDENTIFIER && tag === Tag.bitString) return toDer(value);
  const isSound = isValidString(tag, content) && !FOREIGN_TO_NAMES.includes(tag);
  // Nearly all readers take these two, of which CAs have made many.
  const isTolerated =
    (tag === Tag.t61String && (keepsTeletex === true || isCa === true)) ||
    (tag === Tag.printableString && isCa === true && isValidString(Tag.visibleString, content));
  if (isSound || isTolerated) return der.element(tag, [content]);
  checkCertain(tag, content);
  const text = Buffer.from(value.text('value'));
  const usual = findAttributeType(type)?.tag;
  return der.element(usual && isValidString(usual, text) ? usual : Tag.utf8String, [text]);
}

/** Leaves out empty values, which GnuTLS cannot read. */
function encodeAttributes(rdn: Asn1, owner: string, options: NameOptions): Buffer[] {
  const attributes = new Map<string, Buffer>();
  for (const attribute of rdn.children) {
    const fields = attribute.fields('name attribute');
    const [typeNode, value] = [fields.next('type'), fields.next('value')];
    fields.end();
    if (isStringType(value.tag) && value.content.length === 0) continue;
    const type = typeNode.oid('name attribute type');
    inField(
      () => `The attribute ${attributeLabel(type)} of ${owner}`,
      () => {
        const encoded = der.sequence(encodeAs(objectIdentifier, typeNode), encodeValue(type, value, options));
        const meaning = `${type}=${isStringType(value.tag) ? value.text('value') : encoded.toString('hex')}`;
        if (attributes.has(meaning)) throw fault('stands twice in one part of the name');
        attributes.set(meaning, encoded);
      },
    );
  }
  return [...attributes.values()];
}

function encodeName({ children }: Asn1, owner: string, options: NameOptions): Buffer {
  const rdns = children.map((rdn) => encodeAttributes(rdn, owner, options));
  return der.sequenceOf(rdns.filter((attributes) => attributes.length > 0).map(der.setOf));
}

/** The name itself where it is sound. `owner` says in an error whose it is, as in "the subject". */
export function lintName(name: Name, owner: string, options: NameOptions = {}): Name {
  const encoded = encodeName(Asn1.parse(name.der, 'name'), owner, options);
  if (encoded.equals(name.der)) return name;
  const repaired = decodeName(encoded);
  return inField(
    () => `The name in ${owner}`,
    () => {
      if (options.isCa)
        throw fault(
          "is wrongly encoded, and a CA's name is not repaired, since paths are built on its bytes",
        );
      if (!sameName(repaired, name)) throw fault('is not in DER, and would be another name if it were');
      return repaired;
    },
  );
}

export const relativeNameShape: Shape = {
  fits: ({ tag }) => tag === Tag.set,
  encode(node) {
    const attributes = encodeAttributes(node, 'a relative name', {});
    if (attributes.length === 0) throw fault('holds an empty name');
    return der.setOf(attributes);
  },
};

export const directoryNameShape: Shape = {
  fits: ({ tag }) => tag === Tag.sequence,
  encode({ bytes }) {
    const name = lintName(decodeName(bytes), 'a directory name');
    if (name.rdns.length === 0) throw fault('holds an empty directory name');
    return name.der;
  },
};
