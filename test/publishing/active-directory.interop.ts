import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { KeyUpdates } from '#modules/ca-operations/key-updates.js';
import { formatSerial } from '#pki/x509/serial.js';
import { IMPLICIT_CONFIRM, ir, sendCmp } from '../support/cmp-messages.js';
import { setStatus } from '../support/status.js';
import { TestGateway } from '../support/test-gateway.js';
import { drained, eventually, queued } from '../upstream/support.js';
import { testProtectedHolders } from './protected-holders.js';
import { DOMAIN, Right, Samba } from './samba.js';

const samba = new Samba();
const gateway = new TestGateway();

/** It gets only the rights that docs/publishing.md names. */
const ACCOUNT = 'enrollgate';

async function addContainer(issuer: string) {
  await samba.add(`CN=${issuer},${DOMAIN}`, 'objectClass: container');
  await samba.grant(ACCOUNT, Right.fullControlWithDescendants, `CN=${issuer},${DOMAIN}`);
}

beforeAll(async () => {
  await samba.start();
  await samba.addAccount(ACCOUNT);
  await addContainer('default');
  await samba.grant(ACCOUNT, Right.writeUserCertificate, `CN=Users,${DOMAIN}`);
  gateway.env = {
    ENROLLGATE_LDAP_URL: samba.url,
    // A search from here also returns references to the other partitions.
    ENROLLGATE_LDAP_BASE: DOMAIN,
    ENROLLGATE_LDAP_USER: `${ACCOUNT}@example.test`,
    ENROLLGATE_LDAP_PASSWORD: samba.password,
    ENROLLGATE_LDAP_TRUST: samba.certificate,
  };
  await gateway.start();
});
afterAll(() => gateway.stop().finally(() => samba.stop()));

async function enroll(subject: string, profile = 'default') {
  const options = { token: await gateway.token({ profile }), generalInfo: [IMPLICIT_CONFIRM] };
  const { certificate } = await sendCmp(gateway, ir(options, { subject }));
  const serial = formatSerial(certificate.serial);
  return { der: certificate.der, serial, ownEntry: `CN=${serial},CN=default,${DOMAIN}` };
}

async function placesOf({ der }: { der: Buffer }, attribute = 'userCertificate') {
  await drained(gateway, 'ldap');
  return samba.placesOf(der, attribute);
}

const download = async (path: string) => ({ der: (await gateway.request(`/ca/${path}`)).body });
const below = (...names: string[]) => names.map((name) => `CN=${name},CN=default,${DOMAIN}`);
const placesOfCrl = async (key: number) =>
  (await placesOf(await download(`default.crl?key=${key}`), 'certificateRevocationList')).sort();

describe('publication in Active Directory', () => {
  it("names an issuer's container that it may not create, and uses it once it is there", async () => {
    await eventually(gateway, async () =>
      expect((await queued(gateway, 'ldap')).map(({ error }) => error)).toContainEqual(
        expect.stringContaining('may not create cn=legacy,'),
      ),
    );
    await addContainer('legacy');
    expect(await placesOf(await download('legacy.crt'), 'cACertificate')).toEqual([
      `CN=ca,CN=legacy,${DOMAIN}`,
    ]);
  });

  it("has the issuer's certificate and CRL", async () => {
    expect(await placesOf(await download('default.crt'), 'cACertificate')).toEqual(below('ca'));
    expect(await placesOfCrl(1)).toEqual(below('ca', 'crl-1'));
  });

  it('lists a certificate only while it is active, and then has the new CRL', async () => {
    const printer = await enroll('CN=printer,O=Example');
    expect(await placesOf(printer)).toEqual([printer.ownEntry]);
    expect(await samba.search('(&(objectClass=contact)(displayName=printer))')).toHaveLength(1);
    await setStatus(gateway, printer.serial, 'certificateHold');
    expect(await placesOf(printer)).toEqual([]);
    expect(await placesOfCrl(1)).toEqual(below('ca', 'crl-1'));
    await setStatus(gateway, printer.serial, 'removeFromCRL');
    expect(await placesOf(printer)).toEqual([printer.ownEntry]);
  });

  it.each(['user', 'computer'])(
    'uses the entry of a %s, and takes only the revoked certificate off it',
    async (kind) => {
      const dn = `CN=a ${kind},CN=Users,${DOMAIN}`;
      await samba.add(dn, `objectClass: ${kind}`, `sAMAccountName: ${kind}$`, `mail: ${kind}@example.test`);
      await samba.grant(ACCOUNT, Right.writeUserCertificate, dn);
      const [byName, byMail] = [await enroll(dn), await enroll(`emailAddress=${kind}@example.test,CN=any`)];
      expect([await placesOf(byName), await placesOf(byMail)]).toEqual([[dn], [dn]]);
      await setStatus(gateway, byName.serial, 'superseded');
      expect([await placesOf(byName), await placesOf(byMail)]).toEqual([[], [dn]]);
    },
  );

  it.each([
    ['an entry that can hold no certificate', `CN=Users,${DOMAIN}`],
    ['an attribute that the directory does not know', `1.2.3.4=x,${DOMAIN}`],
    ['two values in one name', `CN=a+O=b,${DOMAIN}`],
  ])('gives a subject with %s an entry of its own', async (_, subject) => {
    const holder = await enroll(subject);
    expect(await placesOf(holder)).toEqual([holder.ownEntry]);
    await setStatus(gateway, holder.serial, 'superseded');
    expect(await placesOf(holder)).toEqual([]);
  });

  testProtectedHolders({
    gateway,
    peer: samba,
    attribute: 'userCertificate',
    async addProtected(name, mail) {
      const dn = `CN=${name},CN=Users,${DOMAIN}`;
      await samba.add(dn, 'objectClass: user', `mail: ${mail}`);
      return dn;
    },
    enroll,
    placesOf,
  });

  it("never adds another CA's certificate to an entry that its subject names", async () => {
    await gateway.profile({ name: 'sub-ca', ca: {} });
    const ca = await enroll(`CN=ca,CN=legacy,${DOMAIN}`, 'sub-ca');
    expect(await placesOf(ca, 'cACertificate')).toEqual([ca.ownEntry]);
    await setStatus(gateway, ca.serial, 'superseded');
    expect(await placesOf(ca, 'cACertificate')).toEqual([]);
  });

  it('has both keys, their links and both CRLs after a key update', async () => {
    await gateway.get(KeyUpdates).rekey('test', 'default');
    await eventually(gateway, async () =>
      expect([await placesOfCrl(1), await placesOfCrl(2)]).toEqual([below('crl-1'), below('ca', 'crl-2')]),
    );
    const entries = await samba.search('(objectClass=certificationAuthority)');
    expect(entries.find(({ dn }) => String(dn) === below('ca')[0]).cACertificate).toHaveLength(4);
  });

  it("creates an issuer's container where it may", async () => {
    await samba.add(`OU=PKI,${DOMAIN}`, 'objectClass: organizationalUnit');
    await samba.grant(ACCOUNT, Right.fullControlWithDescendants, `OU=PKI,${DOMAIN}`);
    gateway.env.ENROLLGATE_LDAP_BASE = `OU=PKI,${DOMAIN}`;
    await gateway.restart();
    expect(await placesOf(await download('legacy.crt'), 'cACertificate')).toContain(
      `CN=ca,CN=legacy,OU=PKI,${DOMAIN}`,
    );
  });
});
