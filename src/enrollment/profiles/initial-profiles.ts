import { MODERN_KEY_TYPES, WEAK_ALGORITHMS, type ProfileInput } from './profile.js';

export const DEFAULT_PROFILE = 'default';
export const LEGACY_ISSUER = 'legacy';

const legacy = {
  issuer: LEGACY_ISSUER,
  keys: { types: [...MODERN_KEY_TYPES, 'dsa', 'dh'], minimumBits: 1024, minimumRsaExponent: 3 },
  weakAlgorithms: [...WEAK_ALGORITHMS],
  extendedKeyUsages: { optional: ['emailProtection', 'ipsecIke'] },
};

/** What a first start creates. */
export const INITIAL_PROFILES: readonly ProfileInput[] = [
  { name: DEFAULT_PROFILE, description: 'Servers, devices and users, with modern algorithms' },
  {
    name: 'smime',
    description: 'Mailbox certificates',
    names: { types: ['email'] },
    extendedKeyUsages: { default: ['emailProtection'], optional: ['clientAuth'] },
  },
  { ...legacy, name: 'legacy', description: 'Clients that need short keys or weak algorithms' },
  {
    ...legacy,
    name: 'pem',
    description: 'X.509 v1 certificates for PEM and MailTrusT v1 clients',
    certificateVersion: 1,
  },
  {
    ...legacy,
    name: 'mailtrust',
    description: 'CMP under the MailTrusT v2 message profile',
    extendedKeyUsages: { default: [], optional: ['emailProtection', 'clientAuth'] },
    confirmation: { implicit: false },
    // Its clients know no certificate but the CA's (MailTrusT v2 §4.1.4, table 5).
    messages: { profile: 'mailtrust', signer: 'issuer' },
  },
];
