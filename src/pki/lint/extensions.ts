// Extensions (RFC 5280 §4.2): each once, each in DER, and in its own shape where relying parties look inside.
import { Asn1 } from '../asn1/asn1.js';
import * as der from '../asn1/der.js';
import { Tag } from '../asn1/tags.js';
import { ExtensionId, type Extension } from '../x509/extensions.js';
import { toDer } from './distinguished-encoding.js';
import { fault, inField } from './fault.js';
import { generalName, generalNames } from './general-names.js';
import { relativeNameShape } from './names.js';
import {
  anything,
  choice,
  definedBy,
  encodeAs,
  explicit,
  implicit,
  isReadableOid,
  objectIdentifier,
  optional,
  sequence,
  sequenceOf,
  setOf,
  simple,
  where,
  type Shape,
} from './shapes.js';

const INHIBIT_ANY_POLICY = '2.5.29.54';

const ia5String = simple(Tag.ia5String);
const nothing = simple(Tag.null);

const count = where(
  simple(Tag.integer),
  ({ content }) => content.length <= 4 && content.readInt8(0) >= 0,
  'holds a number that is negative or too large',
);

const notEmpty = (shape: Shape): Shape =>
  where(shape, ({ children }) => children.length > 0, 'holds an empty SEQUENCE');

/** X.690 §11.2.2: a named bit list ends with its last set bit. */
const namedBits: Shape = {
  ...simple(Tag.bitString),
  encode(node) {
    const bits = Asn1.parse(simple(Tag.bitString).encode(node), 'bit list');
    const flags = bits.flags('bit list');
    if (flags.length === 0 || bits.content.length > 3) throw fault('holds an empty or overlong list of bits');
    return der.flags(flags);
  },
};

const generalizedTime: Shape = {
  ...simple(Tag.generalizedTime),
  encode: ({ content }) =>
    der.generalizedTime(Asn1.parse(der.element(Tag.generalizedTime, [content]), 'time').time('time')),
};

/** GnuTLS reads no policy whose text is empty or holds a NUL. */
const text = (...types: number[]): Shape =>
  where(
    choice(...types.map(simple)),
    (node) => /^[^\0]+$/.test(node.text('text')),
    'holds an empty text or a NUL',
  );

/** §4.2.1.4 */
const displayText = text(Tag.ia5String, Tag.visibleString, Tag.bmpString, Tag.utf8String);
const QUALIFIERS: Partial<Record<string, Shape>> = {
  '1.3.6.1.5.5.7.2.1': text(Tag.ia5String),
  // GnuTLS reads no notice that is a mere reference, which §4.2.1.4 advises against.
  '1.3.6.1.5.5.7.2.2': sequence(optional(sequence(displayText, sequenceOf(count))), displayText),
};
const qualifier = definedBy((id) => {
  const shape = QUALIFIERS[id];
  if (!shape) throw fault(`holds the unknown policy qualifier ${id}`);
  return shape;
});
const policies = where(
  sequenceOf(sequence(objectIdentifier, optional(sequenceOf(qualifier)))),
  ({ children }) =>
    new Set(children.map((policy) => policy.children[0]?.oid('policy'))).size === children.length,
  'holds a policy twice',
);

/** §4.2.1.13 */
const distributionPoints = sequenceOf(
  where(
    sequence(
      optional(explicit(0, choice(implicit(0, generalNames), implicit(1, relativeNameShape)))),
      optional(implicit(1, namedBits)),
      optional(implicit(2, generalNames)),
    ),
    ({ children }) => children.some(({ contextTag }) => contextTag !== 1),
    'holds a distribution point with neither a name nor an issuer',
  ),
);

const accessDescriptions = sequenceOf(sequence(objectIdentifier, generalName));

const misplaced: Shape = {
  fits: () => true,
  encode() {
    throw fault('belongs in a CRL, not in a certificate');
  },
};

/** RFC 3779 §2.2.3, §3.2.3 */
const inheritOr = (single: Shape): Shape =>
  choice(nothing, sequenceOf(choice(single, sequence(single, single))));
const autonomousSystems = inheritOr(simple(Tag.integer));

/** RFC 6962 §3.3: a list behind its length, of entries behind theirs. */
function isTimestampList(list: Buffer): boolean {
  let offset = 2;
  while (offset + 2 < list.length) offset += 2 + list.readUInt16BE(offset);
  return offset > 2 && offset === list.length && list.readUInt16BE(0) === offset - 2;
}

const NETSCAPE_TEXTS = {
  2: 'BaseUrl',
  3: 'RevocationUrl',
  4: 'CaRevocationUrl',
  7: 'RenewalUrl',
  8: 'CaPolicyUrl',
  12: 'SslServerName',
  13: 'Comment',
};

/** Those that the gateway builds from constants, such as keyUsage, need no entry. */
const SHAPES: Partial<Record<string, readonly [name: string, shape: Shape]>> = {
  '2.5.29.9': ['subjectDirectoryAttributes', sequenceOf(sequence(objectIdentifier, setOf(anything)))],
  '2.5.29.16': [
    'privateKeyUsagePeriod',
    notEmpty(sequence(optional(implicit(0, generalizedTime)), optional(implicit(1, generalizedTime)))),
  ],
  [ExtensionId.subjectAltName]: ['subjectAltName', generalNames],
  '2.5.29.18': ['issuerAltName', generalNames],
  [ExtensionId.crlNumber]: ['cRLNumber', misplaced],
  [ExtensionId.reasonCode]: ['reasonCode', misplaced],
  [ExtensionId.invalidityDate]: ['invalidityDate', misplaced],
  '2.5.29.27': ['deltaCRLIndicator', misplaced],
  '2.5.29.28': ['issuingDistributionPoint', misplaced],
  '2.5.29.29': ['certificateIssuer', misplaced],
  [ExtensionId.crlDistributionPoints]: ['cRLDistributionPoints', distributionPoints],
  [ExtensionId.certificatePolicies]: ['certificatePolicies', policies],
  '2.5.29.33': ['policyMappings', sequenceOf(sequence(objectIdentifier, objectIdentifier))],
  '2.5.29.36': [
    'policyConstraints',
    notEmpty(sequence(optional(implicit(0, count)), optional(implicit(1, count)))),
  ],
  [ExtensionId.extendedKeyUsage]: ['extendedKeyUsage', sequenceOf(objectIdentifier)],
  '2.5.29.46': ['freshestCRL', distributionPoints],
  [INHIBIT_ANY_POLICY]: ['inhibitAnyPolicy', count],
  [ExtensionId.authorityInfoAccess]: ['authorityInfoAccess', accessDescriptions],
  '1.3.6.1.5.5.7.1.7': [
    'ipAddrBlocks',
    sequenceOf(sequence(simple(Tag.octetString), inheritOr(simple(Tag.bitString)))),
  ],
  '1.3.6.1.5.5.7.1.8': [
    'autonomousSysIds',
    notEmpty(sequence(optional(explicit(0, autonomousSystems)), optional(explicit(1, autonomousSystems)))),
  ],
  '1.3.6.1.5.5.7.1.14': [
    'proxyCertInfo',
    sequence(optional(count), sequence(objectIdentifier, optional(simple(Tag.octetString)))),
  ],
  '1.3.6.1.5.5.7.1.11': ['subjectInfoAccess', accessDescriptions],
  '1.3.6.1.5.5.7.1.24': [
    'tlsFeature',
    sequenceOf(
      where(
        count,
        (node) => [5, 17].includes(node.number('feature')),
        'holds a feature other than OCSP stapling',
      ),
    ),
  ],
  '1.3.6.1.5.5.7.48.1.5': ['ocspNoCheck', nothing],
  '1.3.6.1.4.1.11129.2.4.2': [
    'signedCertificateTimestamps',
    where(simple(Tag.octetString), ({ content }) => isTimestampList(content), 'holds no list of timestamps'),
  ],
  '1.3.6.1.4.1.11129.2.4.3': ['precertificatePoison', nothing],
  '1.3.6.1.4.1.311.21.7': [
    'certificateTemplate',
    sequence(simple(Tag.oid), optional(count), optional(count)),
  ],
  '1.3.36.8.3.3': ['admission', sequence(optional(generalName), sequenceOf(anything))],
  '2.16.840.1.113730.1.1': ['netscapeCertType', namedBits],
  ...Object.fromEntries(
    Object.entries(NETSCAPE_TEXTS).map(([arc, name]) => [
      `2.16.840.1.113730.1.${arc}`,
      [`netscape${name}`, ia5String] as const,
    ]),
  ),
};

const describe = (id: string): string => `The extension ${SHAPES[id]?.[0] ?? id}`;

export function lintExtension(extension: Extension): Extension {
  const { id, critical, value } = extension;
  return inField(
    () => describe(id),
    () => {
      // §4.2.1.14, which Java insists on.
      if (id === INHIBIT_ANY_POLICY && !critical) throw fault('must be critical');
      const shape = SHAPES[id]?.[1];
      if (!isReadableOid(id))
        throw fault('has an object identifier of a size that not all relying parties read');
      const node = Asn1.parse(value, 'value');
      const encoded = shape ? encodeAs(shape, node) : toDer(node);
      return encoded.equals(value) ? extension : { ...extension, value: encoded };
    },
  );
}

/** §4.2: no extension stands twice. A mere repetition is dropped. */
export function withoutRepeats(extensions: readonly Extension[]): Extension[] {
  const byId = new Map<string, Extension>();
  for (const extension of extensions) {
    const { id, critical, value } = extension;
    const first = byId.get(id) ?? extension;
    inField(
      () => describe(id),
      () => {
        // A profile may state an OID such as 1.45, which has no encoding.
        if (der.oid(id).length === 2) throw fault('has no valid object identifier');
        if (first.critical !== critical || !first.value.equals(value)) throw fault('would stand twice');
      },
    );
    byId.set(id, first);
  }
  return [...byId.values()];
}
