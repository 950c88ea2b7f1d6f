// What the report tells clients apart by.
import { WEAK_ALGORITHMS } from '#enrollment/profiles/profile.js';

/** What the certificates or requests of one cohort have in common. */
export interface ClientTraits {
  readonly profile: string;
  readonly protocol: string;
  readonly version: string;
  readonly transport: string;
  /** Only the weak ones. */
  readonly algorithms: readonly string[];
  /** As in `rsa-1024` or `P-256`. */
  readonly key: string;
  readonly isV1: boolean;
  readonly isWeaklySigned: boolean;
}

export function keyOf({ key }: ClientTraits): { type: string; bits: number } {
  const [, type = key, bits = Infinity] = /^(rsa|rsa-pss|dsa|dh)-(\d+)$/.exec(key) ?? [];
  return { type, bits: Number(bits) };
}

export const DIMENSIONS = ['legacy', 'protocol', 'transport', 'key', 'profile'] as const;
export type Dimension = (typeof DIMENSIONS)[number];

export const ANY_LEGACY = 'any';

export const protocolOf = ({ protocol, version }: Pick<ClientTraits, 'protocol' | 'version'>): string =>
  version ? `${protocol}/${version}` : protocol;

/** The groups that a cohort counts in, each as `dimension:name`, given the legacy features that it uses. */
export function groupsOf(traits: ClientTraits, features: readonly string[]): string[] {
  const { transport, key, profile } = traits;
  const names: Record<Dimension, string[]> = {
    legacy: features.length > 0 ? [ANY_LEGACY, ...features] : [],
    protocol: [protocolOf(traits)],
    transport: [transport],
    key: [key],
    profile: [profile],
  };
  return DIMENSIONS.flatMap((dimension) =>
    names[dimension].filter(Boolean).map((name) => `${dimension}:${name}`),
  );
}

export const FORBIDDABLE = [...WEAK_ALGORITHMS, 'dsa', 'dh'] as const;

/** Rules that a profile does not have yet. */
export interface Tightening {
  /** What would leave its `weakAlgorithms` or `keys.types`. */
  readonly forbid?: readonly (typeof FORBIDDABLE)[number][];
  /** What its `keys.minimumBits` would become. */
  readonly minimumBits?: number;
}

/** Whether a request like the cohort's would fail these rules. */
export function wouldBeRefused(traits: ClientTraits, { forbid = [], minimumBits = 0 }: Tightening): boolean {
  const { type, bits } = keyOf(traits);
  return bits < minimumBits || forbid.some((name) => name === type || traits.algorithms.includes(name));
}
