// Sets of names (RFC 5280 §4.2.1.10), indexed so that judging a name takes no longer for many subtrees than for one.
import { isIP } from 'node:net';
import { Asn1 } from '../asn1/asn1.js';
import { comparableValue, encodeAddress } from './general-name.js';
import { endsInNumber, hostOf, otherFormOf, type TypedName } from './hosts.js';
import { comparableParts, preparedParts, type Name } from './name.js';
import { prepare } from './string-preparation.js';

/** Undefined where a name cannot be compared or lies partly inside, which is neither permitted nor clear of an exclusion. */
export type Verdict = boolean | undefined;

type Matcher = (name: TypedName) => Verdict;

const IPV4_MAPPED = Buffer.from('00000000000000000000ffff', 'hex');

/** `a.example.com` gives `.example.com` and `.com`, which are the bases that cover only what lies below them. */
const parentsOf = (host: string): string[] => [...host.matchAll(/\./g)].map(({ index }) => host.slice(index));

function dnsMatcher(bases: readonly TypedName[]): Matcher {
  const domains = new Set(bases.map(({ value }) => value.toLowerCase()));
  const wildcards = new Set([...domains].map((domain) => domain.replace(/^[^.]+/, '*')));
  return (name) => {
    const host = hostOf(name);
    if (host === undefined) return undefined;
    const covering = ['', host, ...parentsOf(host).flatMap((parent) => [parent, parent.slice(1)])];
    if (covering.some((domain) => domains.has(domain))) return true;
    return wildcards.has(host) ? undefined : false;
  };
}

/** For URIs and mailboxes a base without a leading dot is one host. */
function hostMatcher(bases: readonly TypedName[]): Matcher {
  const hosts = new Set(bases.map(({ value }) => value.toLowerCase()));
  return (name) => {
    const host = hostOf(name);
    if (host === undefined || endsInNumber(host)) return undefined;
    if ([host, ...parentsOf(host)].some((base) => hosts.has(base))) return true;
    return hosts.has('') ? undefined : false;
  };
}

function mailboxMatcher(bases: readonly TypedName[]): Matcher {
  const matchesHost = hostMatcher(bases);
  const mailboxes = bases.filter(({ value }) => value.includes('@'));
  const exact = new Set(mailboxes.map(comparableValue));
  // Most mail servers ignore the case and the quoting of a local part.
  const loosely = ({ value }: TypedName): string => prepare(value).replace(/["\\]/g, '');
  const alike = new Set(mailboxes.map(loosely));
  return (name) => {
    const verdict = matchesHost(name);
    if (verdict !== false) return verdict;
    if (exact.has(comparableValue(name))) return true;
    return alike.has(loosely(name)) ? undefined : false;
  };
}

const bitsOf = (bytes: Buffer): string =>
  [...bytes].map((byte) => byte.toString(2).padStart(8, '0')).join('');

/** The size of the range's addresses and the bits that they begin with. Undefined unless it is in the style of CIDR. */
function networkOf({ der }: TypedName): string | undefined {
  const range = der && Asn1.parse(der, 'address range').content;
  if (range?.length !== 8 && range?.length !== 32) return undefined;
  const size = range.length / 2;
  const ones = /^(1*)0*$/.exec(bitsOf(range.subarray(size)))?.[1];
  return ones === undefined ? undefined : `${size}/${bitsOf(range).slice(0, ones.length)}`;
}

function addressMatcher(bases: readonly TypedName[]): Matcher {
  const networks = new Set(bases.map(networkOf));
  const lengths = [...new Set([...networks].flatMap((network) => network?.length ?? []))];
  const contains = (address: Buffer): boolean => {
    const bits = `${address.length}/${bitsOf(address)}`;
    return lengths.some((length) => networks.has(bits.slice(0, length)));
  };
  return ({ value }) => {
    if (!isIP(value) || value.includes('%')) return undefined;
    const address = encodeAddress(value);
    if (contains(address)) return true;
    const isMappedInside = address.subarray(0, 12).equals(IPV4_MAPPED) && contains(address.subarray(12));
    return isMappedInside || networks.has(undefined) ? undefined : false;
  };
}

interface Branch {
  isBase: boolean;
  readonly below: Map<string, Branch>;
}

/** Tells whether a name begins with one of the bases, part by part. */
function prefixTree(bases: readonly Name[], partsOf: (name: Name) => string[]): (name: Name) => boolean {
  const root: Branch = { isBase: false, below: new Map() };
  for (const base of bases) {
    let branch = root;
    for (const part of partsOf(base)) {
      const next = branch.below.get(part) ?? { isBase: false, below: new Map() };
      branch.below.set(part, next);
      branch = next;
    }
    branch.isBase = true;
  }
  return (name) => {
    let branch: Branch | undefined = root;
    for (const part of partsOf(name)) if (!branch?.isBase) branch = branch?.below.get(part);
    return branch?.isBase === true;
  };
}

/** Inside is what every reader finds inside. What only some do, through RFC 4518 or a value that is no string, is in doubt. */
function directoryMatcher(bases: readonly TypedName[]): Matcher {
  const names = bases.flatMap(({ name }) => name ?? []);
  const [surely, possibly] = [prefixTree(names, comparableParts), prefixTree(names, preparedParts)];
  const types = new Set(names.flatMap(({ rdns }) => rdns.flat().map(({ type }) => type)));
  // Some readers take `CN=x+OU=Admins` for two parts.
  const withPartsSplit = (name: Name): Name => ({
    ...name,
    rdns: name.rdns.flatMap((rdn) =>
      rdn
        .toSorted((a, b) => Number(types.has(b.type)) - Number(types.has(a.type)))
        .map((attribute) => [attribute]),
    ),
  });
  return ({ name }) => {
    if (!name) return undefined;
    if (surely(name)) return true;
    const isOpaque = name.rdns.flat().some(({ type, isText }) => !isText && types.has(type));
    return isOpaque || possibly(name) || possibly(withPartsSplit(name)) ? undefined : false;
  };
}

const MATCHERS: Partial<Record<string, (bases: readonly TypedName[]) => Matcher>> = {
  dns: dnsMatcher,
  uri: hostMatcher,
  email: mailboxMatcher,
  upn: mailboxMatcher,
  ip: addressMatcher,
  dn: directoryMatcher,
};

/** A subtree holds only names of its own form, and each type of otherName is a form. */
export const formOf = ({ type, der }: TypedName): string =>
  type === 'other' && der ? otherFormOf(der) : type;

export class Subtrees {
  private readonly matchers = new Map<string, Matcher | undefined>();

  constructor(bases: readonly TypedName[]) {
    const byForm = new Map<string, TypedName[]>();
    for (const base of bases) {
      const form = formOf(base);
      const group = byForm.get(form) ?? [];
      group.push(base);
      byForm.set(form, group);
    }
    for (const [form, group] of byForm) this.matchers.set(form, MATCHERS[form]?.(group));
  }

  hasFormOf(name: TypedName): boolean {
    return this.matchers.has(formOf(name));
  }

  contains(name: TypedName): Verdict {
    return this.hasFormOf(name) && this.matchers.get(formOf(name))?.(name);
  }
}
