// A CRL speaks for its issuer's name, whichever key signs it (RFC 5280 §5, §6.3.3).
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { Crls } from '#issuers/crls.js';
import { ForeignCrls } from '#issuers/foreign-crls.js';
import { Issuers } from '#issuers/issuers.js';
import { KeyUpdates } from '#modules/ca-operations/key-updates.js';
import { WaitingKeys } from '#modules/import/waiting-keys.js';
import { armor } from '#pki/files/armor.js';
import { buildCrl } from '#pki/x509/crl-builder.js';
import { decodeCrl } from '#pki/x509/crl.js';
import { parseName } from '#pki/x509/name-parser.js';
import { formatSerial } from '#pki/x509/serial.js';
import { readPkiFiles } from '#runtime/read-pki-files.js';
import { importCa, importCertificates, OldCa } from '../support/old-ca.js';
import { OpenSslCmp, type Holder } from '../support/openssl-cmp.js';
import { setStatus } from '../support/status.js';
import { TestGateway, useGateway } from '../support/test-gateway.js';
import { addUpstream } from '../upstream/support.js';
import { crlPem, inDays } from './foreign-pki.js';

const gateway = useGateway();
const { work } = gateway;

const keysOf = async (issuer: string) => (await gateway.get(Issuers).get(issuer)).keys;
const body = async (path: string) => (await gateway.request(path)).body;
const enroll = (issuer: string) => new OpenSslCmp(gateway, { issuer }).enroll('device', { profile: issuer });
const serialsOf = (...holders: Holder[]) => holders.map(({ serial }) => serial).sort();
const entriesOf = (crl: Buffer) =>
  decodeCrl(crl)
    .entries.map(({ serial }) => formatSerial(serial))
    .sort();
const crlsOf = async (issuer: string) =>
  Promise.all((await keysOf(issuer)).map(({ generation }) => body(`/ca/${issuer}.crl?key=${generation}`)));

async function expectListed(issuer: string, ...holders: Holder[]) {
  const crls = await crlsOf(issuer);
  expect(crls.map(entriesOf)).toEqual(crls.map(() => serialsOf(...holders)));
}

const askOcsp = (ca: string, { cert }: Holder) =>
  work.openssl('ocsp', '-CAfile', ca, '-issuer', ca, '-cert', cert, '-url', `${gateway.url}/ocsp`);

describe('after two key updates', () => {
  const good: Holder[] = [];
  const stolen: Holder[] = [];

  beforeAll(async () => {
    for (const generation of [1, 2, 3]) {
      if (generation > 1) await gateway.get(KeyUpdates).rekey('test', 'default');
      good.push(await enroll('default'));
      stolen.push(await enroll('default'));
      await setStatus(gateway, stolen.at(-1).serial, 'keyCompromise');
    }
  });

  it.each([1, 2, 3])(
    'OpenSSL with the root and CRL of key %i accepts no revoked certificate',
    async (key) => {
      const trust = [
        ...['-CAfile', work.write(await body(`/ca/default.pem?key=${key}`))],
        ...['-untrusted', work.write(await body(`/ca/default/links.pem?key=${key}`))],
        ...['-CRLfile', work.write(crlPem({ der: await body(`/ca/default.crl?key=${key}`) }))],
      ];
      for (const options of [['-crl_check'], ['-crl_check_all', '-extended_crl']]) {
        const verify = async ({ cert }: Holder) =>
          (await work.run('openssl', ['verify', ...options, ...trust, cert])).output;
        for (const holder of stolen) expect(await verify(holder)).toContain('certificate revoked');
        for (const holder of good) expect(await verify(holder)).toContain(': OK');
      }
    },
  );

  it('shows a hold and its release on every CRL, and on that of no other CA', async () => {
    for (const holder of [good[0], good[2]]) {
      await setStatus(gateway, holder.serial, 'certificateHold');
      await expectListed('default', ...stolen, holder);
      await setStatus(gateway, holder.serial, 'removeFromCRL');
      await expectListed('default', ...stolen);
    }
    await expectListed('legacy');
    expect(entriesOf(await body('/ca/default.crl?version=1'))).toEqual(serialsOf(...stolen));
  });

  it('gives each CRL a higher number than all before it, also when two instances sign', async () => {
    const other = await new TestGateway(gateway.env).open();
    const keys = await keysOf('default');
    let highest = Math.max(...(await crlsOf('default')).map((crl) => Number(decodeCrl(crl).number)));
    for (const reason of ['certificateHold', 'removeFromCRL'] as const) {
      await setStatus(gateway, good[1].serial, reason);
      const crls = await Promise.all(
        [gateway, other].flatMap((instance) => keys.map((key) => instance.get(Crls).current(key))),
      );
      const numbers = new Set(crls.map((crl) => Number(decodeCrl(crl).number) - highest));
      expect([...numbers].sort()).toEqual([1, 2, 3]);
      highest += 3;
    }
    await other.stop();
  });

  it("replaces, unasked, a CRL that release 0.1.0 stored with its own key's entries alone", async () => {
    const { id, certificate, signer } = (await keysOf('default'))[2];
    const times = { thisUpdate: new Date(), nextUpdate: inDays(7) };
    const partial = await buildCrl(
      { issuer: certificate.subject, ...times, entries: [], extensions: [] },
      signer,
    );
    await gateway.sql(
      'UPDATE crls SET der = $2, covered_changes = revocation_changes FROM issuer_keys WHERE id = key_id AND id = $1',
      [id, partial],
    );
    const stored = async () =>
      entriesOf((await gateway.sql('SELECT der FROM crls WHERE key_id = $1', [id]))[0].der);
    await expect.poll(stored, { timeout: 20_000 }).toEqual(serialsOf(...stolen));
  });
});

it("lists a subordinate CA's revocations under both of its keys", async () => {
  const root = await OldCa.root(work, 'Parent');
  const holders: Holder[] = [];
  for (const key of ['P-256', 'P-384'] as const) {
    const request = await gateway
      .get(WaitingKeys)
      .request('test', 'sub', { subject: parseName('CN=Sub'), key });
    await importCa(gateway, 'sub', [
      await root.sign(work.write(armor('CERTIFICATE REQUEST', request))),
      root.cert,
    ]);
    await gateway.profile({ name: 'sub', issuer: 'sub' });
    holders.push(await enroll('sub'));
  }
  for (const { serial } of holders) await setStatus(gateway, serial, 'superseded');
  await expectListed('sub', ...holders);
});

describe('an imported CA with two keys', () => {
  /** Both count their serial numbers from 1000, unless the second is told otherwise. */
  async function twoKeys(name: string, secondSerial = '1000') {
    const [first, second] = [await OldCa.root(work, name), await OldCa.root(work, name)];
    writeFileSync(join(second.folder, 'serial'), `${secondSerial}\n`);
    for (const ca of [first, second]) await importCa(gateway, name, [ca.key, ca.cert, await ca.crl()]);
    await gateway.profile({ name, issuer: name });
    return [first, second];
  }

  it('has the entries of both on both CRLs, also without their certificates', async () => {
    const [first, second] = await twoKeys('merged', '2000');
    const [early, late] = [await first.issue('early'), await second.issue('late')];
    await first.revoke(early);
    await second.revoke(late);
    await importCertificates(gateway, [await first.crl(), await second.crl()]);
    await expectListed('merged', early, late);
  });

  it("applies what the new key's CRL says of the old key's certificates, whichever comes first", async () => {
    const [first, second] = await twoKeys('crossed', '2000');
    const [stored, later, good] = [await first.issue('a'), await first.issue('b'), await first.issue('c')];
    await importCertificates(gateway, [stored.cert, good.cert]);
    await second.revoke(stored);
    await second.revoke(later, 'certificateHold');
    await importCa(gateway, 'crossed', [second.cert, await second.crl()]);
    expect(await askOcsp(first.cert, later)).toContain(': revoked');
    await importCertificates(gateway, [later.cert]);
    const statuses = () =>
      gateway.sql(`SELECT status FROM certificates WHERE profile = 'crossed' ORDER BY serial`);
    expect(await statuses()).toEqual([{ status: 'revoked' }, { status: 'on-hold' }, { status: 'active' }]);
    expect(await askOcsp(first.cert, stored)).toContain(': revoked');
    await expectListed('crossed', stored, later);

    await setStatus(gateway, later.serial, 'removeFromCRL');
    await importCertificates(gateway, [later.cert, await second.crl()]);
    expect(await askOcsp(first.cert, later)).toContain(': good');
    await expectListed('crossed', stored);
  });

  it('lists a serial number that both have used once, and revokes only the certificate that was meant', async () => {
    const [first, second] = await twoKeys('twins');
    const [gone, twin] = [await first.issue('gone'), await second.issue('twin')];
    const both = [await first.issue('one'), await second.issue('other')];
    await first.revoke(gone);
    await first.revoke(both[0], 'certificateHold');
    await second.revoke(both[1], 'affiliationChanged');
    const certificates = [gone, twin, ...both].map(({ cert }) => cert);
    await importCertificates(gateway, [...certificates, await first.crl(), await second.crl()]);
    expect(await askOcsp(first.cert, gone)).toContain(': revoked');
    expect(await askOcsp(second.cert, twin)).toContain(': good');
    for (const crl of await crlsOf('twins')) {
      expect(decodeCrl(crl).entries).toMatchObject([
        { serial: 0x1000n, reason: 'superseded' },
        { serial: 0x1001n, reason: 'affiliationChanged' },
      ]);
    }
  });
});

it('lists what an upstream CA of the same name revokes', async () => {
  const [local, upstream] = [await OldCa.root(work, 'Shared'), await OldCa.root(work, 'Shared')];
  await importCa(gateway, 'here', [local.key, local.cert, await local.crl()]);
  await addUpstream(gateway, 'there', {
    url: `${gateway.url}/cmp`,
    trust: upstream.cert,
    ref: 'ra',
    secret: 'unused',
  });
  await expectListed('here');
  const gone = await upstream.issue('gone');
  await upstream.revoke(gone);
  const [crl] = (await readPkiFiles([await upstream.crl()], async () => '')).crls;
  expect(await gateway.get(ForeignCrls).store('test', crl)).toBe('stored');
  await expectListed('here', gone);
});
