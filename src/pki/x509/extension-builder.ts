import * as der from '../asn1/der.js';
import { ExtensionId, KEY_USAGES, type Extension, type KeyUsage } from './extensions.js';
import type { GeneralName } from './general-name.js';

const OCSP = '1.3.6.1.5.5.7.48.1';
const CA_ISSUERS = '1.3.6.1.5.5.7.48.2';

export const extension = (id: string, value: Buffer, critical = false): Extension => ({
  id,
  critical,
  value,
});

const uri = (url: string): Buffer => der.implicit(6, der.ia5String(url));

export function encodeExtensions(extensions: readonly Extension[]): der.Part {
  return der.optionalSequenceOf(
    extensions.map(({ id, critical, value }) =>
      der.sequence(der.oid(id), critical && der.boolean(true), der.octetString(value)),
    ),
  );
}

export function basicConstraints(isCa: boolean, pathLength?: number): Extension {
  const value = der.sequence(isCa && der.boolean(true), pathLength !== undefined && der.integer(pathLength));
  return extension(ExtensionId.basicConstraints, value, true);
}

export const keyUsage = (usages: readonly KeyUsage[]): Extension =>
  extension(ExtensionId.keyUsage, der.flags(usages.map((usage) => KEY_USAGES.indexOf(usage))), true);

export const extendedKeyUsage = (purposes: readonly string[]): Extension =>
  extension(ExtensionId.extendedKeyUsage, der.sequenceOf(purposes.map(der.oid)));

/** RFC 5280 §4.2.1.4, without qualifiers. */
export const certificatePolicies = (policies: readonly string[]): Extension =>
  extension(
    ExtensionId.certificatePolicies,
    der.sequenceOf(policies.map((oid) => der.sequence(der.oid(oid)))),
  );

/** RFC 5280 §4.2.1.6: critical exactly where the subject is empty. */
export const subjectAltName = (names: readonly GeneralName[], subjectIsEmpty: boolean): Extension =>
  extension(ExtensionId.subjectAltName, der.sequenceOf(names.map((name) => name.der)), subjectIsEmpty);

export const subjectKeyIdentifier = (identifier: Buffer): Extension =>
  extension(ExtensionId.subjectKeyIdentifier, der.octetString(identifier));

export const authorityKeyIdentifier = (identifier: Buffer): Extension =>
  extension(ExtensionId.authorityKeyIdentifier, der.sequence(der.implicit(0, der.octetString(identifier))));

export function crlDistributionPoint(url: string): Extension {
  const fullName = der.implicit(0, der.sequence(uri(url)));
  return extension(ExtensionId.crlDistributionPoints, der.sequence(der.sequence(der.explicit(0, fullName))));
}

export function authorityInfoAccess(urls: { issuer: string; ocsp?: string }): Extension {
  const ocsp = urls.ocsp !== undefined && der.sequence(der.oid(OCSP), uri(urls.ocsp));
  return extension(
    ExtensionId.authorityInfoAccess,
    der.sequence(ocsp, der.sequence(der.oid(CA_ISSUERS), uri(urls.issuer))),
  );
}

/** Takes the encoded base name of each subtree (RFC 5280 §4.2.1.10). */
export function nameConstraints(permitted: readonly Buffer[], excluded: readonly Buffer[]): Extension {
  const subtrees = (bases: readonly Buffer[]): der.Part =>
    der.optionalSequenceOf(bases.map((base) => der.sequence(base)));
  const value = der.sequence(der.implicit(0, subtrees(permitted)), der.implicit(1, subtrees(excluded)));
  return extension(ExtensionId.nameConstraints, value, true);
}
