// X.509 extensions (RFC 5280 §4.2): identifiers and readers.
import { Asn1 } from '../asn1/asn1.js';
import { Tag } from '../asn1/tags.js';
import { malformed } from '../errors.js';
import { readGeneralName, type GeneralName } from './general-name.js';

export interface Extension {
  readonly id: string;
  readonly critical: boolean;
  readonly value: Buffer;
}

export const ExtensionId = {
  subjectKeyIdentifier: '2.5.29.14',
  keyUsage: '2.5.29.15',
  subjectAltName: '2.5.29.17',
  basicConstraints: '2.5.29.19',
  crlNumber: '2.5.29.20',
  reasonCode: '2.5.29.21',
  invalidityDate: '2.5.29.24',
  nameConstraints: '2.5.29.30',
  crlDistributionPoints: '2.5.29.31',
  certificatePolicies: '2.5.29.32',
  authorityKeyIdentifier: '2.5.29.35',
  extendedKeyUsage: '2.5.29.37',
  authorityInfoAccess: '1.3.6.1.5.5.7.1.1',
} as const;

/** In the order of their bits (§4.2.1.3). */
export const KEY_USAGES = [
  'digitalSignature',
  'nonRepudiation',
  'keyEncipherment',
  'dataEncipherment',
  'keyAgreement',
  'keyCertSign',
  'cRLSign',
  'encipherOnly',
  'decipherOnly',
] as const;
export type KeyUsage = (typeof KEY_USAGES)[number];

export const KEY_PURPOSES = {
  serverAuth: '1.3.6.1.5.5.7.3.1',
  clientAuth: '1.3.6.1.5.5.7.3.2',
  codeSigning: '1.3.6.1.5.5.7.3.3',
  emailProtection: '1.3.6.1.5.5.7.3.4',
  timeStamping: '1.3.6.1.5.5.7.3.8',
  ocspSigning: '1.3.6.1.5.5.7.3.9',
  ipsecIke: '1.3.6.1.5.5.7.3.17',
  cmcCA: '1.3.6.1.5.5.7.3.27',
  cmcRA: '1.3.6.1.5.5.7.3.28',
  cmKGA: '1.3.6.1.5.5.7.3.32',
  smartcardLogon: '1.3.6.1.4.1.311.20.2.2',
} as const;

export function readExtensions(node: Asn1 | undefined): Extension[] {
  const seen = new Set<string>();
  return (node?.items('extension list') ?? []).map((item) => {
    const fields = item.fields('extension');
    const id = fields.next('identifier').oid('extension identifier');
    const critical = fields.optional(Tag.boolean)?.boolean('critical flag') ?? false;
    const value = fields.next('value').octets('extension value');
    fields.end();
    if (seen.has(id)) throw malformed(`The extension ${id} appears twice.`);
    seen.add(id);
    return { id, critical, value };
  });
}

export function extensionValue(extensions: readonly Extension[], id: string): Asn1 | undefined {
  const extension = extensions.find((candidate) => candidate.id === id);
  return extension && Asn1.parse(extension.value, `extension ${id}`);
}

export function alternativeNamesIn(extensions: readonly Extension[]): GeneralName[] {
  const names = extensionValue(extensions, ExtensionId.subjectAltName);
  return names?.items('subjectAltName').map(readGeneralName) ?? [];
}

export function keyUsagesIn(extensions: readonly Extension[]): KeyUsage[] | undefined {
  const flags = extensionValue(extensions, ExtensionId.keyUsage)?.flags('keyUsage');
  return flags?.flatMap((position) => KEY_USAGES[position] ?? []);
}

export function keyPurposesIn(extensions: readonly Extension[]): string[] | undefined {
  const purposes = extensionValue(extensions, ExtensionId.extendedKeyUsage);
  return purposes?.items('extendedKeyUsage').map((purpose) => purpose.oid('key purpose'));
}

export function basicConstraintsIn(extensions: readonly Extension[]): { isCa: boolean; pathLength?: number } {
  const fields = extensionValue(extensions, ExtensionId.basicConstraints)?.fields('basicConstraints');
  const isCa = fields?.optional(Tag.boolean)?.boolean('CA flag') ?? false;
  const pathLength = fields?.optional(Tag.integer)?.number('path length');
  if (pathLength !== undefined && pathLength < 0) throw malformed('The path length is negative.');
  return { isCa, pathLength };
}

export function subjectKeyIdentifierIn(extensions: readonly Extension[]): Buffer | undefined {
  return extensionValue(extensions, ExtensionId.subjectKeyIdentifier)?.octets('subjectKeyIdentifier');
}

export function authorityKeyIdentifierIn(extensions: readonly Extension[]): Buffer | undefined {
  const fields = extensionValue(extensions, ExtensionId.authorityKeyIdentifier)?.fields(
    'authorityKeyIdentifier',
  );
  return fields?.tagged(0)?.octets('authority key identifier');
}
