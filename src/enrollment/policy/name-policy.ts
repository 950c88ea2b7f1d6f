import * as der from '#pki/asn1/der.js';
import { attempt } from '#pki/errors.js';
import { quoted } from '#pki/text.js';
import { decodeCertificate } from '#pki/x509/certificate.js';
import {
  comparableValue,
  formatGeneralName,
  GENERAL_NAME_TYPES,
  isWellFormed,
  parseGeneralName,
  sameGeneralName,
  type GeneralName,
} from '#pki/x509/general-name.js';
import { hostOf, hostsOnlyInCommonName } from '#pki/x509/hosts.js';
import { COMMON_NAME, EMAIL_ADDRESS } from '#pki/x509/name-attributes.js';
import { findLastingViolation } from '#pki/x509/name-constraints.js';
import {
  attributeValues,
  decodeName,
  EMPTY_NAME,
  formatName,
  isEmptyName,
  isReversedName,
  preparedName,
  sameName,
  type Name,
} from '#pki/x509/name.js';
import { isDeliverable } from '#runtime/mail-address.js';
import type { Profile } from '../profiles/profile.js';
import { Refusal } from '../refusal.js';
import type { Requester } from '../requester.js';
import type { BoundNames } from './entitlement.js';
import { findScopeProblem } from './name-scope.js';
import { findSubjectProblem } from './subject-rules.js';

const MAX_COMMON_NAME = 64;

export interface Names {
  readonly subject: Name;
  readonly names: readonly GeneralName[];
}

const notAllowed = (message: string): Refusal => new Refusal('name-not-allowed', message);

const keyOf = (name: Omit<GeneralName, 'der'>): string => `${name.type}:${comparableValue(name)}`;

/** A subject that only repeats one of the bound names adds no name. */
function onlyRepeats(subject: Name, names: readonly GeneralName[]): boolean {
  const keys = new Set(names.map(keyOf));
  return subject.rdns
    .flat()
    .every(
      ({ type, value, isText }) =>
        isText &&
        [COMMON_NAME, EMAIL_ADDRESS].includes(type) &&
        GENERAL_NAME_TYPES.some((form) => keys.has(keyOf({ type: form, value }))),
    );
}

function boundSubject(asked: Name, { owner, subject = EMPTY_NAME, names }: BoundNames): Name {
  if (isEmptyName(asked)) return subject;
  // The client's own encoding is kept only where it spells the very same text.
  if (formatName(asked) === formatName(subject) || (isEmptyName(subject) && onlyRepeats(asked, names)))
    return asked;
  if (sameName(asked, subject) || isReversedName(asked, subject)) return subject;
  const allowed = isEmptyName(subject)
    ? 'no subject but one of its names'
    : `only ${quoted(formatName(subject))}`;
  throw notAllowed(`The subject ${quoted(formatName(asked))} is not allowed: ${owner} allows ${allowed}.`);
}

/** What is asked, within what the credential allows. What is left out is taken from the credential. */
export function bindNames(asked: Names, bound: BoundNames): Names {
  const allowed = new Map(bound.names.map((name) => [keyOf(name), name]));
  const names = asked.names.map((name) => {
    const own = allowed.get(keyOf(name));
    if (!own)
      throw notAllowed(
        `The name ${quoted(formatGeneralName(name))} is not among the names of ${bound.owner}. Leave it out.`,
      );
    // Readers differ on which letters beyond ASCII are the same, so there the credential's spelling stands.
    return name.value === own.value || /^[ -~]*$/.test(name.value + own.value) ? name : own;
  });
  return { subject: boundSubject(asked.subject, bound), names: names.length > 0 ? names : bound.names };
}

/** Mail addresses in the alternative names and in the subject. */
function mailboxesIn({ subject, names }: Names): GeneralName[] {
  const inSubject = [...attributeValues(subject, EMAIL_ADDRESS), ...attributeValues(subject, COMMON_NAME)];
  return [
    ...names.filter(({ type }) => type === 'email'),
    ...inSubject.flatMap((value) => attempt(() => parseGeneralName(`email:${value}`)) ?? []),
  ];
}

/** The one address that the request names, if the profile lets its owner prove it by a mailed code. */
export function provableMailbox(asked: Names, { mailboxDomains }: Profile): string | undefined {
  if (mailboxDomains.length === 0) return undefined;
  const [first, ...others] = mailboxesIn(asked);
  if (!first || !isDeliverable(first.value) || others.some((other) => !sameGeneralName(first, other)))
    return undefined;
  return mailboxDomains.includes(hostOf(first) ?? '') ? first.value : undefined;
}

/** A proven mailbox gets its address and nothing else, whatever the request says about its owner. */
export function mailboxNames(address: string): Names {
  const commonName = der.sequence(der.setOf([der.sequence(der.oid(COMMON_NAME), der.utf8String(address))]));
  return {
    subject: address.length > MAX_COMMON_NAME ? EMPTY_NAME : decodeName(commonName),
    names: [parseGeneralName(`email:${address}`)],
  };
}

function withCommonNameCopied({ subject, names }: Names): Names {
  const copies = hostsOnlyInCommonName(subject, names).map((host) => parseGeneralName(`dns:${host}`));
  return { subject, names: [...names, ...copies] };
}

function checkAlternativeName(name: GeneralName, { name: profile, names: rules }: Profile): void {
  if (!isWellFormed(name))
    throw notAllowed(`${quoted(formatGeneralName(name))} is not a valid name of its type.`);
  if (!rules.types.includes(name.type))
    throw notAllowed(`The profile "${profile}" allows no names of the type ${name.type}.`);
}

function findDirectoryProblem(
  name: Name,
  profile: Profile,
  reserved: ReadonlySet<string>,
): string | undefined {
  if (name.rdns.flat().some(({ value }) => value.includes('\0')))
    return 'holds a NUL character, at which some software would cut it short';
  return reserved.has(preparedName(name)) ? 'belongs to the CA itself' : findSubjectProblem(name, profile);
}

/** A directory name among the alternative names is a further subject (RFC 5280 §4.2.1.6), and meets the same rules. */
function checkDirectoryNames(
  { subject, names }: Names,
  profile: Profile,
  reserved: ReadonlySet<string>,
): void {
  for (const name of [subject, ...names.flatMap(({ name }) => name ?? [])]) {
    const problem = findDirectoryProblem(name, profile, reserved);
    if (problem)
      throw notAllowed(
        `The ${name === subject ? 'subject' : 'directory name'} ${quoted(formatName(name))} ${problem}.`,
      );
  }
}

/** A CA gives its holders no name here that it could not certify itself. */
function checkChainConstraints({ subject, names }: Names, chain: readonly Buffer[]): void {
  for (const ca of chain.slice(1).map(decodeCertificate)) {
    const name = findLastingViolation(ca.extensions, subject, names);
    if (name)
      throw notAllowed(
        `${quoted(formatGeneralName(name))} is outside the name constraints of ${quoted(formatName(ca.subject))}, which is above the signer's certificate.`,
      );
  }
}

/** The names that go into the certificate, or a refusal. */
export function applyNameRules(
  wanted: Names,
  profile: Profile,
  requester: Requester,
  reservedSubjects: ReadonlySet<string>,
): Names {
  const granted = profile.names.copyCommonName ? withCommonNameCopied(wanted) : wanted;
  for (const name of granted.names) checkAlternativeName(name, profile);
  checkDirectoryNames(granted, profile, reservedSubjects);
  const problem = findScopeProblem(granted.subject, granted.names, profile);
  if (problem) throw notAllowed(problem);
  // With `any`, names do not come from the other CA: the operator has left them to the profile.
  if (requester.kind === 'external' && profile.external.names === 'own')
    checkChainConstraints(granted, requester.chain);
  return granted;
}
