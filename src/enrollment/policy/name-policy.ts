import {
  comparableValue,
  formatGeneralName,
  GENERAL_NAME_TYPES,
  isWellFormed,
  parseGeneralName,
  sameGeneralName,
  type GeneralName,
} from '../../pki/general-name.js';
import * as der from '../../pki/der.js';
import { attempt } from '../../pki/errors.js';
import { COMMON_NAME, EMAIL_ADDRESS } from '../../pki/name-attributes.js';
import { hostOf, isWithinDomain, namesInAttributes } from '../../pki/hosts.js';
import {
  attributeValues,
  comparableName,
  decodeName,
  EMPTY_NAME,
  formatName,
  isEmptyName,
  isReversedName,
  sameName,
  type Name,
} from '../../pki/name.js';
import { quoted } from '../../pki/text.js';
import { isDeliverable } from '../../runtime/mail-address.js';
import type { Profile } from '../profiles/profile.js';
import { Refusal } from '../refusal.js';
import type { Requester } from '../requester.js';
import type { BoundNames } from './entitlement.js';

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

function hostsIn({ subject, names }: Names): string[] {
  const withHosts = names.filter(({ type }) => ['dns', 'email', 'upn', 'uri'].includes(type));
  return [...withHosts, ...namesInAttributes(subject)].map((name) => hostOf(name) ?? `${name.value}?`);
}

function checkNames(granted: Names, { name: profile, names: rules }: Profile): void {
  const subject = formatName(granted.subject);
  if (granted.subject.rdns.flat().some(({ value }) => value.includes('\0'))) {
    throw notAllowed(
      `The subject ${quoted(subject)} holds a NUL character, at which some software would cut it short.`,
    );
  }
  if (rules.subjectPattern !== undefined && !new RegExp(`^(?:${rules.subjectPattern})$`, 'u').test(subject)) {
    throw notAllowed(
      `The subject ${quoted(subject)} does not match the pattern ${rules.subjectPattern} of the profile "${profile}".`,
    );
  }
  for (const name of granted.names) {
    if (!isWellFormed(name))
      throw notAllowed(`${quoted(formatGeneralName(name))} is not a valid name of its type.`);
    if (!rules.types.includes(name.type))
      throw notAllowed(`The profile "${profile}" allows no names of the type ${name.type}.`);
  }
  for (const host of hostsIn(granted)) {
    if (!rules.wildcards && host.includes('*'))
      throw notAllowed(`The profile "${profile}" allows no wildcards, as in ${quoted(host)}.`);
    if (rules.domains.length > 0 && !rules.domains.some((domain) => isWithinDomain(host, domain))) {
      throw notAllowed(
        `${quoted(host)} is outside the domains of the profile "${profile}": ${rules.domains.join(', ')}.`,
      );
    }
  }
}

/** The names that go into the certificate, or a refusal. */
export function applyNameRules(
  wanted: Names,
  profile: Profile,
  _requester: Requester,
  reservedSubjects: ReadonlySet<string>,
): Names {
  checkNames(wanted, profile);
  if (reservedSubjects.has(comparableName(wanted.subject)))
    throw notAllowed(`The subject ${quoted(formatName(wanted.subject))} belongs to the CA itself.`);
  return wanted;
}
