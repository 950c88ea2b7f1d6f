import { isIP } from 'node:net';
import * as der from './der.js';
import { malformed } from './errors.js';
import { alternativeNamesIn, ExtensionId, extensionValue, type Extension } from './extensions.js';
import {
  directoryName,
  encodeAddress,
  parseGeneralName,
  readGeneralName,
  sameGeneralName,
  type GeneralName,
} from './general-name.js';
import { EMAIL_ADDRESS } from './name-attributes.js';
import { attributeValues, comparableParts, isEmptyName, type Name } from './name.js';
import { quoted } from './text.js';

const HOST_TAGS: Partial<Record<string, number>> = { email: 1, dns: 2, uri: 6 };

/** Encodes the base of a subtree (RFC 5280 §4.2.1.10): `dns:example.com`, `email:.example.com`, `ip:10.0.0.0/8`, `dn:O=Example`. */
export function parseSubtree(text: string): Buffer {
  const [, type = '', value = ''] = /^(\w+):(.+)$/.exec(text) ?? [];
  if (type === 'dn') return parseGeneralName(text).der;
  const tag = HOST_TAGS[type];
  if (tag !== undefined && /^[\w.@-]+$/.test(value)) return der.implicit(tag, der.ia5String(value));

  const [, address = '', prefix] = /^([\da-f.:]+)\/(\d+)$/i.exec(value) ?? [];
  const bytes = type === 'ip' && isIP(address) ? encodeAddress(address) : undefined;
  if (!bytes || Number(prefix) > bytes.length * 8)
    throw malformed(`${quoted(text)} is not a name constraint.`);
  const mask = bytes.map((_, index) => 0xff00 >> Math.min(8, Math.max(0, Number(prefix) - index * 8)));
  return der.implicit(7, der.octetString(Buffer.concat([bytes, mask])));
}

export const isWithinDomain = (host: string, domain: string): boolean =>
  `.${host.toLowerCase()}`.endsWith(`.${domain.toLowerCase()}`);

/** RFC 5280 §4.2.1.10: a base with a leading dot covers only what lies below it. */
function hostMatches(host: string, base: string, coversSubdomains: boolean): boolean {
  if (base.startsWith('.')) return host.toLowerCase().endsWith(base.toLowerCase());
  return coversSubdomains
    ? base === '' || isWithinDomain(host, base)
    : host.toLowerCase() === base.toLowerCase();
}

/** Undefined where the form cannot be compared, which a caller must treat as a violation. */
function isWithinSubtree(name: GeneralName, base: GeneralName): boolean | undefined {
  if (name.name && base.name) {
    const parts = comparableParts(name.name);
    return comparableParts(base.name).every((part, index) => part === parts[index]);
  }
  switch (name.type) {
    case 'dns':
      return hostMatches(name.value, base.value, true);
    case 'email':
      return base.value.includes('@')
        ? sameGeneralName(name, base)
        : hostMatches(name.value.replace(/.*@/s, ''), base.value, false);
    case 'uri':
      return URL.canParse(name.value)
        ? hostMatches(new URL(name.value).hostname, base.value, false)
        : undefined;
    case 'ip': {
      const [address, range] = [name.der.subarray(2), base.der.subarray(2)];
      const differs = (byte: number, index: number): boolean =>
        ((byte ^ (range[index] ?? 0)) & (range[address.length + index] ?? 0)) !== 0;
      return range.length === 2 * address.length && !address.some(differs);
    }
    default:
      return undefined;
  }
}

/** The first of a certificate's names that a CA's name constraints do not allow. */
export function findNameViolation(
  constraining: readonly Extension[],
  { subject, extensions }: { subject: Name; extensions: readonly Extension[] },
): GeneralName | undefined {
  const fields = extensionValue(constraining, ExtensionId.nameConstraints)?.fields('name constraints');
  if (!fields) return undefined;
  const [permitted = [], excluded = []] = [0, 1].map((tag) =>
    fields.tagged(tag)?.children.map((subtree) => readGeneralName(subtree.fields('subtree').next('base'))),
  );
  const names = [
    ...(isEmptyName(subject) ? [] : [directoryName(subject)]),
    ...attributeValues(subject, EMAIL_ADDRESS).map((value): GeneralName => ({
      type: 'email',
      value,
      der: Buffer.of(),
    })),
    ...alternativeNamesIn(extensions),
  ];
  return names.find((name) => {
    const verdicts = (bases: GeneralName[]): (boolean | undefined)[] =>
      bases.filter((base) => base.type === name.type).map((base) => isWithinSubtree(name, base));
    const allowing = verdicts(permitted);
    return (
      (allowing.length > 0 && !allowing.includes(true)) ||
      verdicts(excluded).some((verdict) => verdict !== false)
    );
  });
}
