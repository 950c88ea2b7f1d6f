import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { formatSerial } from '#pki/x509/serial.js';
import { IMPLICIT_CONFIRM, ir, sendCmp } from '../support/cmp-messages.js';
import { setStatus } from '../support/status.js';
import { TestGateway } from '../support/test-gateway.js';
import { drained, eventually, queued } from '../upstream/support.js';
import { testProtectedHolders } from './protected-holders.js';
import { Slapd, SUFFIX } from './slapd.js';

const BASE = `ou=pki,${SUFFIX}`;
const ACCOUNT = `cn=enrollgate,${SUFFIX}`;
const PASSWORD = "the gateway's password";
const USER_CERTIFICATE = 'userCertificate;binary';
const slapd = new Slapd();
const gateway = new TestGateway();

const addIssuer = (name: string) => slapd.add(`cn=${name},${BASE}`, 'objectClass: applicationProcess');

async function addPerson(dn: string, ...lines: string[]) {
  await slapd.add(dn, 'objectClass: inetOrgPerson', 'sn: Test', ...lines);
  return dn;
}

beforeAll(async () => {
  const may = (level: string) => `by dn.exact="${ACCOUNT}" ${level}`;
  await slapd.create([
    'access to attrs=userPassword by anonymous auth',
    ...['default', 'legacy'].map((name) => `access to dn.subtree="cn=${name},${BASE}" ${may('write')}`),
    `access to dn.children="ou=staff,${BASE}" attrs=userCertificate ${may('write')}`,
    `access to dn.exact="cn=unreadable,${BASE}" attrs=userCertificate ${may('=w')}`,
    `access to dn.exact="cn=hidden,${BASE}" ${may('disclose')}`,
    `access to dn.subtree="${BASE}" ${may('read')}`,
  ]);
  await addPerson(ACCOUNT, `userPassword: ${PASSWORD}`);
  for (const dn of [BASE, `ou=staff,${BASE}`]) await slapd.add(dn, 'objectClass: organizationalUnit');
  await addIssuer('default');
  gateway.env = {
    ENROLLGATE_LDAP_URL: slapd.url,
    ENROLLGATE_LDAP_BASE: BASE,
    ENROLLGATE_LDAP_USER: ACCOUNT,
    ENROLLGATE_LDAP_PASSWORD: PASSWORD,
  };
  await gateway.start();
});
afterAll(() => gateway.stop().finally(() => slapd.stop()));

async function enroll(subject: string) {
  const options = { token: await gateway.token(), generalInfo: [IMPLICIT_CONFIRM] };
  const { certificate } = await sendCmp(gateway, ir(options, { subject }));
  const serial = formatSerial(certificate.serial);
  return { der: certificate.der, serial, ownEntry: `serialNumber=${serial},cn=default,${BASE}` };
}

async function placesOf({ der }: { der: Buffer }, attribute = USER_CERTIFICATE) {
  await drained(gateway, 'ldap');
  return slapd.placesOf(der, attribute);
}

describe('publication in OpenLDAP with the least rights', () => {
  it("names an issuer's entry that it may not create, and uses those that exist", async () => {
    await eventually(gateway, async () =>
      expect((await queued(gateway, 'ldap')).map(({ error }) => error)).toContainEqual(
        expect.stringContaining(`may not create cn=legacy,`),
      ),
    );
    await addIssuer('legacy');
    for (const name of ['default', 'legacy']) {
      const { body: der } = await gateway.request(`/ca/${name}.crt`);
      expect(await placesOf({ der }, 'cACertificate;binary')).toEqual([`cn=${name},${BASE}`]);
    }
  });

  it.each([
    ['may write', `cn=person,ou=staff,${BASE}`],
    ['may write and not read', `cn=unreadable,${BASE}`],
  ])('uses an entry whose certificates it %s', async (_, dn) => {
    const holder = await enroll(await addPerson(dn));
    expect(await placesOf(holder)).toEqual([dn]);
    await setStatus(gateway, holder.serial, 'superseded');
    expect(await placesOf(holder)).toEqual([]);
  });

  it.each([
    ['make a pkiUser', `cn=role,ou=staff,${BASE}`],
    ['even read', `cn=hidden,${BASE}`],
  ])('passes over an entry that it may not %s', async (_, dn) => {
    await slapd.add(dn, 'objectClass: organizationalRole');
    const holder = await enroll(dn);
    expect(await placesOf(holder)).toEqual([holder.ownEntry]);
    await setStatus(gateway, holder.serial, 'superseded');
    expect(await placesOf(holder)).toEqual([]);
  });

  testProtectedHolders({
    gateway,
    peer: slapd,
    attribute: USER_CERTIFICATE,
    addProtected: (name, mail) => addPerson(`cn=${name},${BASE}`, `mail: ${mail}`),
    enroll,
    placesOf,
  });
});
