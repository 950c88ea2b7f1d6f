import { isIP } from 'node:net';
import { Asn1 } from '../asn1/asn1.js';
import * as der from '../asn1/der.js';
import { malformed } from '../errors.js';
import { quoted } from '../text.js';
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
  type GeneralName,
} from './general-name.js';
import { hostOf, namesInAttributes, resemblesHost, typedName, type TypedName } from './hosts.js';
import { COMMON_NAME, EMAIL_ADDRESS } from './name-attributes.js';
import { attributeValues, isEmptyName, type Name } from './name.js';
import { Subtrees } from './subtrees.js';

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

function findOutside(constraining: readonly Extension[], namesOf: () => TypedName[]): TypedName | undefined {
  const subtrees = subtreesIn(constraining);
  if (!subtrees) return undefined;
  const permitted = new Subtrees(subtrees.permitted.map(typedName));
  const excluded = new Subtrees(subtrees.excluded.map(typedName));
  return namesOf().find((name) => {
    // No specification says what a constraint on UPNs covers.
    if (name.type === 'upn') return permitted.hasFormOf(name) || excluded.hasFormOf(name);
    return (permitted.hasFormOf(name) && !permitted.contains(name)) || excluded.contains(name) !== false;
  });
}

const asDirectoryNames = (subject: Name): GeneralName[] =>
  isEmptyName(subject) ? [] : [directoryName(subject)];

/** Software that finds no DNS name takes the host from the common name. */
function certifiedNames(subject: Name, extensions: readonly Extension[]): TypedName[] {
  const alternatives = alternativeNamesIn(extensions);
  const inSubject = (type: 'dns' | 'email', attribute: string): TypedName[] =>
    attributeValues(subject, attribute).map((value) => ({ type, value }));
  const hostsCount = !basicConstraintsIn(extensions).isCa && !alternatives.some(({ type }) => type === 'dns');
  return [
    ...asDirectoryNames(subject),
    ...inSubject('email', EMAIL_ADDRESS),
    ...inSubject('dns', COMMON_NAME).filter(
      ({ value }) =>
        hostsCount && value.includes('.') && hostOf({ type: 'dns', value: value.replace(/\.$/, '') }),
    ),
    ...alternatives.map(typedName),
  ];
}

/** The first of a certificate's names that a CA's name constraints do not allow. */
export const findNameViolation = (
  constraining: readonly Extension[],
  { subject, extensions }: { subject: Name; extensions: readonly Extension[] },
): TypedName | undefined => findOutside(constraining, () => certifiedNames(subject, extensions));

/**
 * The same for names that pass into another certificate, which the constraints will not follow. Every host and mailbox
 * in a distinguished name counts here, since the holder can drop the alternative names that would override it.
 */
export function findLastingViolation(
  constraining: readonly Extension[],
  subject: Name,
  alternatives: readonly GeneralName[],
): TypedName | undefined {
  const within = (name: Name): TypedName[] =>
    namesInAttributes(name).filter(
      ({ type, value, isOpaque }) => type !== 'dns' || isOpaque === true || resemblesHost(value),
    );
  return findOutside(constraining, () =>
    [...asDirectoryNames(subject), ...alternatives].flatMap((name) => [
      typedName(name),
      ...(name.name ? within(name.name) : []),
    ]),
  );
}
