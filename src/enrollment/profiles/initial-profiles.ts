import { MODERN_KEY_TYPES, WEAK_ALGORITHMS, type ProfileInput } from './profile.js';

export const DEFAULT_PROFILE = 'default';
export const LEGACY_ISSUER = 'legacy';

/** For clients that need short keys or weak algorithms. */
export const LEGACY_RULES = {
  issuer: LEGACY_ISSUER,
  keys: { types: [...MODERN_KEY_TYPES, 'dsa', 'dh'], minimumBits: 1024, minimumRsaExponent: 3 },
  weakAlgorithms: [...WEAK_ALGORITHMS],
  extendedKeyUsages: { optional: ['emailProtection', 'ipsecIke'] },
};

/** What a first start creates, besides the profiles that modules declare. */
export const INITIAL_PROFILES: readonly ProfileInput[] = [
  { name: DEFAULT_PROFILE, description: 'Servers, devices and users, with modern algorithms' },
  {
    name: 'smime',
    description: 'Mailbox certificates',
    names: { types: ['email'] },
    extendedKeyUsages: { default: ['emailProtection'], optional: ['clientAuth'] },
  },
  { ...LEGACY_RULES, name: 'legacy', description: 'Clients that need short keys or weak algorithms' },
];
