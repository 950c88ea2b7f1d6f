// What the installation in a pinned backup has around it, both when it is made and when it is restored.
import { expect } from 'vitest';
import { ADMIN, PASSWORD, SUFFIX, type Slapd } from '../publishing/slapd.js';
import { TestGateway } from '../support/test-gateway.js';

export const MASTER_KEY = 'the master key of a pinned backup, which protects nothing';
export const SUBSCRIBER = 'subscriber@example.com';
export const OPERATORS = 'operators@example.com';

/** How long after its making a backup's deliveries fall due. */
export const DELAY_MINUTES = 10;

export const newGateway = (env: Record<string, string> = {}) =>
  new TestGateway({
    ENROLLGATE_MASTER_KEY: MASTER_KEY,
    ENROLLGATE_PUBLIC_URL: 'http://pki.example.com',
    ...env,
  });

export async function expectNothingToFetch(gateway: TestGateway) {
  const naming = `SELECT subject FROM certificates WHERE issuer = 'corp' AND encode(der, 'escape') ~ 'https?://'`;
  expect(await gateway.sql(naming), 'upstream certificates with an HTTP address').toEqual([]);
}

export const MAIL_SETTINGS = {
  ENROLLGATE_MAIL_OPERATORS: `[${OPERATORS}]`,
  ENROLLGATE_ANNOUNCEMENTS_SUBSCRIBERS: `[{url: "mailto:${SUBSCRIBER}", types: [cann, rann]}]`,
};

export const ldapSettings = ({ url }: Slapd) => ({
  ENROLLGATE_LDAP_URL: url,
  ENROLLGATE_LDAP_BASE: SUFFIX,
  ENROLLGATE_LDAP_USER: ADMIN,
  ENROLLGATE_LDAP_PASSWORD: PASSWORD,
});

/** Its certificates name no HTTP address, since the gateway would fetch CRLs from there. */
export async function startUpstreamCa(ca: TestGateway) {
  await ca.start();
  await ca.sql(`UPDATE installation SET public_url = 'ldap://ca.example.com'`);
  await ca.profile({ name: 'default', confirmation: { wait: `${2 * DELAY_MINUTES}m` } });
}

/** What clients and operators still have from before the backup. Bytes are in base64, and keys in PEM. */
export interface Belongings {
  madeAt: string;
  tokens: Record<string, { ref: string; secret: string }>;
  holders: Record<string, { key: string; certificate: string }>;
  /** By the common name that was asked for. Only HTTP and the socket answer at once. */
  exchanges: Record<string, { key: string; request: string; answer?: string }>;
  operators: Record<string, { password: string; apiKey: string }>;
  session: { cookie: string; csrf: string };
  /** By path, what the public port served. */
  published: Record<string, string>;
  /** Of the issuer whose key waits for the CA above. */
  issuerRequest: string;
}
