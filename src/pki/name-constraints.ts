import { isIP } from 'node:net';
import { Asn1 } from './asn1.js';
import * as der from './der.js';
import { malformed } from './errors.js';
import {
  alternativeNamesIn,
  basicConstraintsIn,
  ExtensionId,
  extensionValue,
  type Extension,
} from './extensions.js';
import {
  directoryName,
  encodeAddress,
  parseGeneralName,
  readGeneralName,
  sameGeneralName,
  type GeneralName,
} from './general-name.js';
import { COMMON_NAME, EMAIL_ADDRESS } from './name-attributes.js';
import { attributeValues, comparableParts, isEmptyName, type Name } from './name.js';
import { quoted } from './text.js';

const SMTP_UTF8_MAILBOX = '1.3.6.1.5.5.7.8.9';
const HOST_TAGS: Partial<Record<string, number>> = { email: 1, dns: 2, uri: 6 };

/** Encodes the base of a subtree (RFC 5280 §4.2.1.10): `dns:example.com`, `email:.example.com`, `ip:10.0.0.0/8`, `dn:O=Example`. */
export function parseSubtree(text: string): Buffer {
  const [, type = '', value = ''] = /^(\w+):(.+)$/.exec(text) ?? [];
  if (type === 'dn') return parseGeneralName(text).der;
  const tag = HOST_TAGS[type];
  const prefixes = type === 'email' ? /^(\.|[\w.+-]+@)/ : /^\./;
  if (tag !== undefined && /^[\w-]+(\.[\w-]+)*$/.test(value.replace(prefixes, '')))
    return der.implicit(tag, der.ia5String(value));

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

/** Undefined for a URI without a host name, which RFC 5280 §4.2.1.10 has rejected. */
function hostOfUri(uri: string): string | undefined {
  const host = URL.canParse(uri) ? new URL(uri).hostname : '';
  return isIP(host) ? undefined : host;
}

/** A name that can be read in two ways, such as one with a closing dot or a NUL, matches nothing for sure. */
const isPlainHost = (host: string | undefined): host is string =>
  /^(\*\.)?[\w-]+(\.[\w-]+)*$/.test(host ?? '');

function isWithinRange(name: GeneralName, base: GeneralName): boolean | undefined {
  const [address, range] = [name, base].map((either) => Asn1.parse(either.der, 'address').content);
  if (!address || !range || ![4, 16].includes(address.length)) return undefined;
  const differs = (byte: number, index: number): boolean =>
    ((byte ^ (range[index] ?? 0)) & (range[address.length + index] ?? 0)) !== 0;
  return range.length === 2 * address.length && !address.some(differs);
}

/** Undefined where the name cannot be compared or lies partly inside, which a caller must treat as a violation. */
function isWithinSubtree(name: GeneralName, base: GeneralName): boolean | undefined {
  if (name.name && base.name) {
    const parts = comparableParts(name.name);
    return comparableParts(base.name).every((part, index) => part === parts[index]);
  }
  switch (name.type) {
    case 'dns': {
      if (!isPlainHost(name.value)) return undefined;
      if (hostMatches(name.value, base.value, true)) return true;
      const isCoveredByWildcard =
        name.value.toLowerCase() === base.value.toLowerCase().replace(/^[^.]+/, '*');
      return isCoveredByWildcard ? undefined : false;
    }
    case 'email': {
      const host = /^[^@]+@(.*)$/s.exec(name.value)?.[1];
      if (!isPlainHost(host) || base.value === '') return undefined;
      return base.value.includes('@') ? sameGeneralName(name, base) : hostMatches(host, base.value, false);
    }
    case 'uri': {
      const host = hostOfUri(name.value);
      return isPlainHost(host) && base.value !== '' ? hostMatches(host, base.value, false) : undefined;
    }
    case 'ip':
      return isWithinRange(name, base);
    default:
      return undefined;
  }
}

/** A constraint binds only names of its own form. Each type of otherName is a form, and RFC 9598 §6 puts one under email. */
function formOf({ type, der: bytes }: GeneralName): string {
  if (type !== 'other') return type;
  const node = Asn1.parse(bytes, 'name');
  const form =
    node.contextTag === 0 ? node.fields('otherName').next('type').oid('type') : String(node.contextTag);
  return form === SMTP_UTF8_MAILBOX ? 'email' : form;
}

/** Software that finds no DNS name takes the host from the common name. */
function namesOf(subject: Name, extensions: readonly Extension[]): GeneralName[] {
  const alternatives = alternativeNamesIn(extensions);
  const inSubject = (type: 'dns' | 'email', attribute: string): GeneralName[] =>
    attributeValues(subject, attribute).map((value) => ({ type, value, der: Buffer.of() }));
  const hostsCount = !basicConstraintsIn(extensions).isCa && !alternatives.some(({ type }) => type === 'dns');
  return [
    ...(isEmptyName(subject) ? [] : [directoryName(subject)]),
    ...inSubject('email', EMAIL_ADDRESS),
    ...inSubject('dns', COMMON_NAME).filter(
      ({ value }) => hostsCount && value.includes('.') && isPlainHost(value.replace(/\.$/, '')),
    ),
    ...alternatives,
  ];
}

function readSubtree(node: Asn1): GeneralName {
  const fields = node.fields('subtree');
  const base = readGeneralName(fields.next('base'));
  if (fields.tagged(0)?.number('minimum') || fields.tagged(1))
    throw malformed('A name constraint has a minimum or maximum, which RFC 5280 §4.2.1.10 forbids.');
  return base;
}

function subtreesIn(
  extensions: readonly Extension[],
): Record<'permitted' | 'excluded', GeneralName[]> | undefined {
  const fields = extensionValue(extensions, ExtensionId.nameConstraints)?.fields('name constraints');
  if (!fields) return undefined;
  const [permitted = [], excluded = []] = [0, 1].map((tag) =>
    fields.tagged(tag)?.items('subtrees').map(readSubtree),
  );
  fields.end();
  return { permitted, excluded };
}

/** The names that a CA's constraints want every subject to begin with, one or another. */
export const permittedDirectories = (constraining: readonly Extension[]): Name[] =>
  subtreesIn(constraining)?.permitted.flatMap(({ name }) => name ?? []) ?? [];

/** The first of a certificate's names that a CA's name constraints do not allow. */
export function findNameViolation(
  constraining: readonly Extension[],
  { subject, extensions }: { subject: Name; extensions: readonly Extension[] },
): GeneralName | undefined {
  const subtrees = subtreesIn(constraining);
  if (!subtrees) return undefined;
  const { permitted, excluded } = subtrees;
  return namesOf(subject, extensions).find((name) => {
    const verdicts = (bases: GeneralName[]): (boolean | undefined)[] =>
      bases.filter((base) => formOf(base) === formOf(name)).map((base) => isWithinSubtree(name, base));
    const allowing = verdicts(permitted);
    return (
      (allowing.length > 0 && !allowing.includes(true)) ||
      verdicts(excluded).some((verdict) => verdict !== false)
    );
  });
}
