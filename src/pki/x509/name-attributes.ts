import { Tag } from '../asn1/tags.js';

export interface NameAttributeType {
  readonly oid: string;
  /** The first is used for display. */
  readonly labels: readonly [string, ...string[]];
  /** The string type that RFC 5280 Appendix A fixes; UTF8String otherwise. */
  readonly tag?: number;
}

export const COMMON_NAME = '2.5.4.3';
export const EMAIL_ADDRESS = '1.2.840.113549.1.9.1';
export const UNSTRUCTURED_NAME = '1.2.840.113549.1.9.2';
/** RFC 4524 §2.16 */
export const MAIL = '0.9.2342.19200300.100.1.3';

const TYPES: readonly NameAttributeType[] = [
  { oid: COMMON_NAME, labels: ['CN', 'commonName'] },
  { oid: '2.5.4.4', labels: ['SN', 'surname'] },
  { oid: '2.5.4.5', labels: ['serialNumber'], tag: Tag.printableString },
  { oid: '2.5.4.6', labels: ['C', 'countryName'], tag: Tag.printableString },
  { oid: '2.5.4.7', labels: ['L', 'localityName'] },
  { oid: '2.5.4.8', labels: ['ST', 'S', 'stateOrProvinceName'] },
  { oid: '2.5.4.9', labels: ['street', 'streetAddress'] },
  { oid: '2.5.4.10', labels: ['O', 'organizationName'] },
  { oid: '2.5.4.11', labels: ['OU', 'organizationalUnitName'] },
  { oid: '2.5.4.12', labels: ['title', 'T'] },
  { oid: '2.5.4.13', labels: ['description'] },
  { oid: '2.5.4.15', labels: ['businessCategory'] },
  { oid: '2.5.4.17', labels: ['postalCode'] },
  { oid: '2.5.4.42', labels: ['GN', 'G', 'givenName'] },
  { oid: '2.5.4.43', labels: ['initials'] },
  { oid: '2.5.4.44', labels: ['generationQualifier'] },
  { oid: '2.5.4.46', labels: ['dnQualifier'], tag: Tag.printableString },
  { oid: '2.5.4.65', labels: ['pseudonym'] },
  { oid: '2.5.4.97', labels: ['organizationIdentifier'] },
  { oid: '0.9.2342.19200300.100.1.1', labels: ['UID', 'userId'] },
  { oid: '0.9.2342.19200300.100.1.25', labels: ['DC', 'domainComponent'], tag: Tag.ia5String },
  { oid: EMAIL_ADDRESS, labels: ['emailAddress', 'E', 'email'], tag: Tag.ia5String },
  { oid: UNSTRUCTURED_NAME, labels: ['unstructuredName'] },
  { oid: '1.2.840.113549.1.9.8', labels: ['unstructuredAddress'] },
];

const BY_OID = new Map(TYPES.map((type) => [type.oid, type]));
const BY_LABEL = new Map(TYPES.flatMap((type) => type.labels.map((label) => [label.toLowerCase(), type])));

export const ATTRIBUTE_LABELS = TYPES.map(({ labels }) => labels[0]);

export const attributeLabel = (oid: string): string => BY_OID.get(oid)?.labels[0] ?? oid;

export function findAttributeType(label: string): NameAttributeType | undefined {
  const oid = /^(?:oid\.)?([012](?:\.\d+)+)$/i.exec(label)?.[1];
  return oid ? (BY_OID.get(oid) ?? { oid, labels: [oid] }) : BY_LABEL.get(label.toLowerCase());
}
