// Which hosts, mailboxes and addresses a profile covers: `names.domains`, `wildcards`, `allow` and `deny`.
import { quoted } from '#pki/text.js';
import { directoryName, formatGeneralName, type GeneralName } from '#pki/x509/general-name.js';
import {
  endsInNumber,
  hostOf,
  isWithinDomain,
  namesInAttributes,
  typedName,
  type TypedName,
} from '#pki/x509/hosts.js';
import { COMMON_NAME, findAttributeType } from '#pki/x509/name-attributes.js';
import { isEmptyName, type Name } from '#pki/x509/name.js';
import { prepareExact } from '#pki/x509/string-preparation.js';
import { formOf, Subtrees } from '#pki/x509/subtrees.js';
import { isWholeForm, parseEntry } from '../profiles/name-rules.js';
import type { Profile } from '../profiles/profile.js';

type Rules = Profile['names'];

interface Lists {
  readonly allowed: Subtrees;
  readonly denied: Subtrees;
}

const cache = new WeakMap<Rules, Lists>();

function listsOf(rules: Rules): Lists {
  const lists = cache.get(rules) ?? {
    allowed: new Subtrees(rules.allow.filter((entry) => !isWholeForm(entry)).map(parseEntry)),
    denied: new Subtrees(rules.deny.map(parseEntry)),
  };
  cache.set(rules, lists);
  return lists;
}

const hasScope = ({ domains, allow, deny }: Rules): boolean =>
  domains.length + allow.length + deny.length > 0;

/** False where a requester can get a name in anyone's domain. A list of denied names leaves all the others. */
export function limitsNames({ names, certificateVersion }: Profile): boolean {
  const { domains, allow, types, subject, subjectPattern } = names;
  if (domains.length > 0) return true;
  if (allow.length > 0) return !['dns:*', 'email:*', 'upn:*', 'uri:*'].some((entry) => allow.includes(entry));
  const rules = Object.entries(subject);
  const hasFreeCommonName = rules.some(
    ([label, { fixed, pattern }]) =>
      findAttributeType(label)?.oid === COMMON_NAME && (fixed ?? pattern) === undefined,
  );
  const limitsSubject = subjectPattern !== undefined || (rules.length > 0 && !hasFreeCommonName);
  return limitsSubject && (certificateVersion === 1 || types.length === 0);
}

const shown = (name: TypedName): string => quoted(formatGeneralName(name));

const cannotJudge = (name: TypedName, profile: string): string =>
  `${shown(name)} cannot be checked against the name rules of the profile "${profile}", since it can be read in several ways or names no host.`;

function findWildcard(name: TypedName, profile: string): string | undefined {
  if (name.isOpaque) return cannotJudge(name, profile);
  if (name.type === 'dn' || name.type === 'other') return undefined;
  const text = name.type === 'uri' ? new URL(name.value).hostname : prepareExact(name.value);
  const host = name.type === 'dns' ? text : text.slice(text.lastIndexOf('@') + 1);
  return host.includes('*')
    ? `The profile "${profile}" allows no wildcards, as in ${quoted(host)}.`
    : undefined;
}

function findOutsideDomains(
  name: TypedName,
  { name: profile, names: { domains } }: Profile,
): string | undefined {
  // An address lies in no domain. `types` and the lists decide on it.
  if (name.type === 'dn' || name.type === 'ip') return undefined;
  const host = hostOf(name);
  if (host === undefined) return cannotJudge(name, profile);
  return domains.some((domain) => isWithinDomain(host, domain))
    ? undefined
    : `${quoted(host)} is outside the domains of the profile "${profile}": ${domains.join(', ')}.`;
}

function findUnlisted(name: TypedName, { name: profile, names: rules }: Profile): string | undefined {
  const { allowed, denied } = listsOf(rules);
  const isDenied = denied.contains(name);
  if (isDenied !== false) {
    const verb = isDenied ? 'is' : 'could be taken for one';
    return `${shown(name)} ${verb} among the names that the profile "${profile}" denies.`;
  }
  return rules.allow.length === 0 || rules.allow.includes(`${name.type}:*`) || allowed.contains(name)
    ? undefined
    : `${shown(name)} is not among the names that the profile "${profile}" allows.`;
}

/** A host or mailbox may hide in an otherName, as in a Kerberos principal, so only the operator's word admits one. */
function findUnknownForm(name: TypedName, { name: profile, names: { allow } }: Profile): string | undefined {
  const form = formOf(name);
  if (allow.includes(`other:${form}`)) return undefined;
  const kind = form.includes('.')
    ? `An otherName of the type ${form}`
    : `An alternative name with the tag [${form}]`;
  return `${kind} cannot be checked against the name rules of the profile "${profile}". Leave it out.`;
}

function findProblem(name: TypedName, profile: Profile): string | undefined {
  const { names: rules } = profile;
  const wildcard = rules.wildcards ? undefined : findWildcard(name, profile.name);
  if (wildcard !== undefined || !hasScope(rules)) return wildcard;
  if (name.isOpaque) return cannotJudge(name, profile.name);
  if (name.type === 'other') return findUnknownForm(name, profile);
  return (
    (rules.domains.length > 0 ? findOutsideDomains(name, profile) : undefined) ?? findUnlisted(name, profile)
  );
}

/** Some clients compare an address with DNS names as text, and resolvers also read `10.1` or `012.0.0.1` as one. */
function addressSpelledBy({ type, value }: TypedName): TypedName | undefined {
  const isNumeric =
    type === 'dns' && endsInNumber(hostOf({ type, value }) ?? '') && URL.canParse(`http://${value}`);
  return isNumeric ? { type: 'ip', value: new URL(`http://${value}`).hostname } : undefined;
}

/** A sentence on the first name that the profile does not cover. The alternative names must be well formed. */
export function findScopeProblem(
  subject: Name,
  names: readonly GeneralName[],
  profile: Profile,
): string | undefined {
  const { names: rules } = profile;
  if (rules.wildcards && !hasScope(rules)) return undefined;
  const inAttributes = [subject, ...names.flatMap(({ name }) => name ?? [])].flatMap(namesInAttributes);
  const written = [...names.map(typedName), ...inAttributes];
  const judged = [...written, ...written.flatMap((name) => addressSpelledBy(name) ?? [])];
  for (const name of judged) {
    const problem = findProblem(name, profile);
    if (problem) return problem;
  }
  return findDottedAddress(inAttributes, profile) ?? findUnlistedSubject(subject, profile);
}

/** In a common name, an address with dots passes for a host. */
function findDottedAddress(inAttributes: readonly TypedName[], profile: Profile): string | undefined {
  if (profile.names.domains.length === 0) return undefined;
  return inAttributes
    .filter(({ type, value }) => type === 'ip' && prepareExact(value).includes('.'))
    .map(({ value }) => findOutsideDomains({ type: 'dns', value }, profile))
    .find(Boolean);
}

/** Nearly every certificate has a subject, so only entries for directory names concern it. */
function findUnlistedSubject(subject: Name, profile: Profile): string | undefined {
  if (isEmptyName(subject)) return undefined;
  const name = directoryName(subject);
  const { allowed, denied } = listsOf(profile.names);
  return allowed.hasFormOf(name) || denied.contains(name) !== false ? findUnlisted(name, profile) : undefined;
}
