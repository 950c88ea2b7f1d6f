import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { KeyUpdates } from '#modules/ca-operations/key-updates.js';
import * as der from '#pki/asn1/der.js';
import { CrmfControl } from '#pki/crmf/crmf.js';
import { decodeCrl } from '#pki/x509/crl.js';
import { formatSerial } from '#pki/x509/serial.js';
import { certStatus, cmpMessage, IMPLICIT_CONFIRM, ir, sendCmp } from '../support/cmp-messages.js';
import { OpenSslCmp } from '../support/openssl-cmp.js';
import { setStatus } from '../support/status.js';
import { TestGateway } from '../support/test-gateway.js';
import { drained, eventually, queued } from '../upstream/support.js';
import { ADMIN, PASSWORD, Slapd, SUFFIX } from './slapd.js';

const BASE = `ou=pki,${SUFFIX}`;
const USER_CERTIFICATE = 'userCertificate;binary';
const slapd = new Slapd();
const gateway = new TestGateway();

beforeAll(async () => {
  await slapd.create();
  await slapd.add(BASE, 'objectClass: organizationalUnit');
  gateway.env = {
    ENROLLGATE_LDAP_URL: slapd.url,
    ENROLLGATE_LDAP_BASE: BASE,
    ENROLLGATE_LDAP_USER: ADMIN,
    ENROLLGATE_LDAP_PASSWORD: PASSWORD,
  };
  await gateway.start();
});
afterAll(() => gateway.stop().finally(() => slapd.stop()));

const addPerson = (dn: string, ...lines: string[]) =>
  slapd.add(dn, 'objectClass: inetOrgPerson', 'sn: Test', ...lines);

async function enroll(subject: string, controls: Buffer[] = []) {
  const message = ir(
    { token: await gateway.token(), generalInfo: [IMPLICIT_CONFIRM] },
    { subject, controls },
  );
  const { certificate } = await sendCmp(gateway, message);
  return { der: certificate.der, serial: formatSerial(certificate.serial) };
}

/** The names of the entries that hold the certificate, once the queue is empty. */
async function placesOf(certificate: Buffer) {
  await drained(gateway, 'ldap');
  return slapd.placesOf(certificate, USER_CERTIFICATE);
}

const ownEntry = (serial: string) => `serialNumber=${serial},cn=default,${BASE}`;

async function issuerEntry(name: string) {
  await gateway.request(`/ca/${name}.crl`);
  await drained(gateway, 'ldap');
  const [entry] = await slapd.search(`(&(objectClass=pkiCA)(cn=${name}))`);
  return { certificates: entry['cACertificate;binary'], crls: entry['certificateRevocationList;binary'] };
}

describe('publication in OpenLDAP', () => {
  it("has each issuer's certificate and CRL", async () => {
    for (const name of ['default', 'legacy']) {
      const [certificate, crl] = await Promise.all(
        ['crt', 'crl'].map((ending) => gateway.request(`/ca/${name}.${ending}`)),
      );
      expect(await issuerEntry(name)).toEqual({ certificates: [certificate.body], crls: [crl.body] });
    }
  });

  it('lists a certificate only while it is active', async () => {
    const { der: certificate, serial } = await enroll('CN=printer,O=Example');
    expect(await placesOf(certificate)).toEqual([ownEntry(serial)]);
    expect(await slapd.search('(&(objectClass=pkiUser)(cn=printer))')).toHaveLength(1);
    await setStatus(gateway, serial, 'certificateHold');
    expect(await placesOf(certificate)).toEqual([]);
    await setStatus(gateway, serial, 'removeFromCRL');
    expect(await placesOf(certificate)).toHaveLength(1);
    await setStatus(gateway, serial, 'superseded');
    expect(await placesOf(certificate)).toEqual([]);
    const { crls } = await issuerEntry('default');
    expect(crls.map(decodeCrl)).toMatchObject([
      { entries: [{ serial: BigInt(`0x${serial}`), reason: 'superseded' }] },
    ]);
  });

  it('waits for confirmation', async () => {
    const token = await gateway.token();
    const { certificate, header } = await sendCmp(gateway, ir({ token }));
    expect(await placesOf(certificate.der)).toEqual([]);
    const options = { token, transactionId: header.transactionId, recipNonce: header.senderNonce };
    await sendCmp(gateway, cmpMessage('certConf', der.sequence(certStatus(certificate.der)), options));
    expect(await placesOf(certificate.der)).toHaveLength(1);
  });

  it('obeys dontPublish, also after a release', async () => {
    const dontPublish = der.sequence(der.oid(CrmfControl.pkiPublicationInfo), der.sequence(der.integer(0)));
    const { der: certificate, serial } = await enroll('CN=private', [dontPublish]);
    expect(await placesOf(certificate)).toEqual([]);
    await setStatus(gateway, serial, 'certificateHold');
    await setStatus(gateway, serial, 'removeFromCRL');
    expect(await placesOf(certificate)).toEqual([]);
  });

  it("uses the subject's own entry, and takes only the revoked certificate off it", async () => {
    const dn = `cn=Test\\2C Jörg \\2B Co,${BASE}`;
    await addPerson(dn);
    const [old, fresh] = [await enroll(dn), await enroll(dn)];
    expect(await placesOf(old.der)).toEqual([dn]);
    await setStatus(gateway, old.serial, 'superseded');
    expect([await placesOf(old.der), await placesOf(fresh.der)]).toEqual([[], [dn]]);
  });

  it('finds a holder by mailbox, unless several have it', async () => {
    await addPerson(`cn=one,${BASE}`, 'mail: one@example.com', 'mail: shared@example.com');
    await addPerson(`cn=two,${BASE}`, 'mail: shared@example.com');
    const { x509 } = await new OpenSslCmp(gateway).enroll('anyone/emailAddress=one@example.com');
    expect(await placesOf(x509.raw)).toEqual([`cn=one,${BASE}`]);
    const shared = await enroll('emailAddress=shared@example.com,CN=shared');
    expect(await placesOf(shared.der)).toEqual([ownEntry(shared.serial)]);
  });

  it.each([
    ['an entry outside the base', `cn=outside,${SUFFIX}`],
    ['a comma that imitates an entry', `CN=victim\\,ou=staff,${BASE}`],
    ['a wildcard as its mailbox', 'emailAddress=vic*@example.com,CN=wild'],
    ['filter syntax', `CN=*)(cn=victim,${BASE}`],
    ['an attribute that the directory does not know', `1.2.3.4=x,${BASE}`],
  ])('puts a subject with %s on no entry of another', async (name, subject) => {
    if (name.includes('outside')) {
      await addPerson(`cn=outside,${SUFFIX}`);
      await slapd.add(`ou=staff,${BASE}`, 'objectClass: organizationalUnit');
      await addPerson(`cn=victim,ou=staff,${BASE}`, 'mail: victim@example.com');
    }
    const { der: certificate, serial } = await enroll(subject);
    expect(await placesOf(certificate)).toEqual([ownEntry(serial)]);
  });

  it("lists another CA's certificate as that of a CA", async () => {
    await gateway.profile({ name: 'sub-ca', ca: {} });
    const { x509 } = await new OpenSslCmp(gateway).enroll('Plant CA', { profile: 'sub-ca' });
    expect(await placesOf(x509.raw)).toEqual([]);
    expect(await slapd.search('(&(objectClass=pkiCA)(cn=Plant CA))')).toMatchObject([
      { 'cACertificate;binary': [x509.raw] },
    ]);
  });

  it('loses nothing while the directory is down, nor over a restart', async () => {
    await slapd.stop();
    const { der: certificate } = await enroll('CN=patient');
    await eventually(gateway, async () =>
      expect((await queued(gateway, 'ldap'))[0].error).toContain('ECONNREFUSED'),
    );
    await gateway.restart();
    await slapd.start();
    expect(await placesOf(certificate)).toHaveLength(1);
  });

  it('has both keys, their links and both CRLs after a key update', async () => {
    await gateway.get(KeyUpdates).rekey('test', 'default');
    await eventually(gateway, async () => {
      const { certificates, crls } = await issuerEntry('default');
      expect([certificates.length, crls.length]).toEqual([4, 2]);
    });
  });

  describe('with other settings', () => {
    async function restartWith(changes: Record<string, string>) {
      const { env } = gateway;
      onTestFinished(() => void (gateway.env = env));
      gateway.env = { ...env, ...changes };
      await gateway.restart();
    }

    it.each(['url', 'tlsUrl'])('uses TLS at its %s, and insists on a trusted certificate', async (url) => {
      await restartWith({ ENROLLGATE_LDAP_URL: slapd[url], ENROLLGATE_LDAP_TRUST: await gateway.caFile() });
      const { der: certificate } = await enroll('CN=secure');
      await eventually(gateway, async () =>
        expect((await queued(gateway, 'ldap'))[0].error).toContain('self-signed'),
      );
      gateway.env.ENROLLGATE_LDAP_TRUST = slapd.certificate;
      await gateway.restart();
      expect(await placesOf(certificate)).toHaveLength(1);
    });

    it('names a wrong password as the cause', async () => {
      await restartWith({ ENROLLGATE_LDAP_PASSWORD: 'mistyped' });
      await eventually(gateway, async () =>
        expect((await queued(gateway, 'ldap'))[0].error).toContain('InvalidCredentials'),
      );
    });

    it('follows no referral, and names it as the cause', async () => {
      await restartWith({ ENROLLGATE_LDAP_BASE: 'dc=elsewhere' });
      await eventually(gateway, async () =>
        expect((await queued(gateway, 'ldap')).at(-1).error).toContain('refers to another server'),
      );
    });

    it('does not start without a base', async () => {
      await expect(restartWith({ ENROLLGATE_LDAP_BASE: '' })).rejects.toThrow(
        'ldap.url needs the settings ldap.base',
      );
    });
  });
});
