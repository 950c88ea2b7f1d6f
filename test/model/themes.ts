// A fault takes several steps that fit together, which even chances would seldom bring about. So each
// sequence has a theme, which makes some choices likely and leaves others out.
import type { PROFILES } from './setting.js';
import type { Ask, Protocol, Reason, Step } from './terms.js';

export type Weights<Choice extends string> = Partial<Record<Choice, number>>;

export type Role =
  | 'token'
  | 'holder'
  | 'RA by token'
  | 'RA by certificate'
  | "RA's client"
  | 'external'
  | 'revocation secret'
  | 'operator'
  | 'anonymous';

export interface Theme {
  steps: Weights<Step['do']>;
  roles: Weights<Role>;
  profiles: Weights<keyof typeof PROFILES>;
  protocols: Weights<Protocol>;
  proofs: Weights<Ask['proof']>;
  usages: Weights<Ask['usage'] | 'none'>;
  reasons: Weights<Reason>;
  /** In percent. */
  chances: Record<keyof typeof CHANCES, number>;
}

const CHANCES = {
  nested: 8,
  forged: 3,
  md5: 4,
  usedKey: 20,
  otherNames: 10,
  hostileNames: 6,
  hugeNames: 0,
  flaw: 3,
  postdated: 4,
  described: 20,
  secret: 30,
  bound: 25,
};

const EVERYTHING: Theme = {
  steps: {
    ...{ enroll: 30, renew: 20, revoke: 10, hold: 5, release: 4, confirm: 6, recover: 2, inquire: 1 },
    ...{ repeat: 3, approve: 6, reject: 1, 'mail code': 1, withdraw: 1, 'set roles': 1, 'lift bar': 1 },
    ...{ rekey: 0.5, wait: 1 },
  },
  roles: {
    ...{ token: 5, holder: 8, 'RA by token': 2, 'RA by certificate': 2, "RA's client": 3 },
    ...{ external: 2, 'revocation secret': 2, operator: 2, anonymous: 2 },
  },
  profiles: {
    open: 4,
    old: 3,
    new: 1,
    single: 2,
    hosts: 1,
    staff: 1,
    reviewed: 1,
    ca: 0.5,
    mail: 0.5,
    telesec: 2,
  },
  protocols: { cmp: 5, crmf: 1, cmc: 4, pkcs10: 2, pem: 1 },
  proofs: {
    signature: 20,
    'wrong signature': 1,
    raVerified: 2,
    'encrypted certificate': 2,
    'archived key': 1,
  },
  usages: { none: 10, sign: 5, encrypt: 2, certify: 0.5 },
  reasons: { keyCompromise: 3, cACompromise: 1, aACompromise: 1, superseded: 3, cessationOfOperation: 1 },
  chances: CHANCES,
};

const theme = ({
  chances,
  ...rest
}: Partial<Omit<Theme, 'chances'>> & { chances?: Partial<typeof CHANCES> }) => ({
  ...EVERYTHING,
  ...rest,
  chances: { ...CHANCES, ...chances },
});

const HONEST = { proofs: { signature: 1 }, usages: { none: 1 } };

export const THEMES = {
  everything: EVERYTHING,
  bars: theme({
    steps: { enroll: 10, renew: 3, revoke: 8, hold: 1, 'lift bar': 1 },
    roles: { holder: 10, token: 6, 'revocation secret': 3, operator: 1, "RA's client": 1, external: 1 },
    usages: { none: 1 },
    profiles: { open: 1 },
    proofs: { signature: 3, 'encrypted certificate': 1 },
    reasons: { keyCompromise: 4, cACompromise: 1, aACompromise: 1 },
    chances: { usedKey: 30, described: 60, secret: 80 },
  }),
  nesting: theme({
    ...HONEST,
    steps: { enroll: 5, renew: 5, revoke: 3, hold: 1, release: 1, 'set roles': 0.3, withdraw: 0.2 },
    roles: { "RA's client": 6, external: 8, holder: 2, token: 1, 'RA by certificate': 1 },
    profiles: { open: 2, old: 1 },
    protocols: { cmp: 3, cmc: 1 },
    chances: { nested: 75 },
  }),
  lines: theme({
    ...HONEST,
    steps: { enroll: 1.5, renew: 10, revoke: 5, hold: 2, release: 1 },
    roles: { holder: 12, 'RA by token': 5, 'RA by certificate': 0.5, "RA's client": 0.5, token: 3 },
    profiles: { old: 1 },
    reasons: { superseded: 1 },
    protocols: { cmp: 4, cmc: 2, pkcs10: 1 },
  }),
  escrow: theme({
    steps: { enroll: 10, renew: 8, revoke: 2, recover: 3, confirm: 2, 'set roles': 1 },
    roles: { token: 4, holder: 8, 'RA by certificate': 1, "RA's client": 1 },
    profiles: { open: 1 },
    protocols: { cmp: 5, cmc: 1, pkcs10: 1 },
    proofs: { signature: 5, 'archived key': 5, 'encrypted certificate': 1 },
    usages: { none: 3, sign: 2, encrypt: 2 },
    chances: { usedKey: 50 },
  }),
  vendors: theme({
    steps: { enroll: 10, renew: 2, approve: 3, revoke: 1 },
    roles: { external: 8, anonymous: 1, token: 1 },
    profiles: { open: 1, ca: 1 },
  }),
  secrets: theme({
    ...HONEST,
    steps: { enroll: 5, renew: 3, revoke: 5, hold: 3, release: 2, repeat: 2 },
    roles: { token: 4, holder: 2, 'revocation secret': 6, operator: 1 },
    profiles: { open: 2, telesec: 1 },
    chances: { secret: 100 },
  }),
  approvals: theme({
    steps: { enroll: 6, renew: 1, approve: 10, reject: 2, 'mail code': 3, repeat: 1, withdraw: 1, wait: 0.5 },
    roles: { anonymous: 6, token: 3, holder: 1 },
    profiles: { reviewed: 5, mail: 2, open: 1 },
  }),
  time: theme({
    steps: {
      enroll: 8,
      renew: 4,
      revoke: 4,
      hold: 2,
      release: 2,
      confirm: 7,
      inquire: 4,
      rekey: 1,
      wait: 0.7,
    },
    roles: { ...EVERYTHING.roles, token: 25 },
    protocols: { cmp: 6, cmc: 1, pkcs10: 1, pem: 1 },
    profiles: { open: 3, single: 2, old: 1, telesec: 1 },
    proofs: { signature: 1, 'encrypted certificate': 1 },
    chances: { md5: 25, postdated: 15 },
  }),
  legacy: theme({
    steps: { enroll: 8, renew: 4, confirm: 5, revoke: 2, hold: 1, release: 1, approve: 2 },
    roles: { token: 8, holder: 5, anonymous: 2, 'revocation secret': 1, 'RA by token': 1, operator: 1 },
    profiles: { old: 1, telesec: 1 },
    protocols: { cmp: 4, cmc: 1, pkcs10: 1, pem: 6 },
    chances: { bound: 70 },
  }),
  names: theme({
    ...HONEST,
    steps: { enroll: 10, renew: 1, approve: 2 },
    roles: { token: 4, 'RA by token': 3, anonymous: 1, holder: 1 },
    profiles: { hosts: 3, staff: 3, open: 0.5 },
    chances: { hostileNames: 85, hugeNames: 6 },
  }),
  encodings: theme({
    ...HONEST,
    steps: { enroll: 10, renew: 2, approve: 2 },
    roles: { token: 4, 'RA by token': 3, anonymous: 1, holder: 2 },
    profiles: { open: 6, lapsed: 1 },
    chances: { flaw: 40 },
  }),
} satisfies Record<string, Theme>;

export type ThemeName = keyof typeof THEMES;
