import { X509Certificate } from 'node:crypto';
import { copyFileSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { Certificates, operatorOrigin } from '#enrollment/certificates/certificates.js';
import { IssuerStore } from '#issuers/issuer-store.js';
import { progressBar } from '#modules/import/progress.js';
import { AuditTrail } from '#store/audit-trail.js';
import { Ledger } from '#store/ledger.js';
import { CA_EXTENSIONS, crlNumberIn, importCa, importCertificates, OldCa } from '../support/old-ca.js';
import { OpenSslCmp, signedBy, withToken, type Holder } from '../support/openssl-cmp.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const { work } = gateway;
const cmp = new OpenSslCmp(gateway, { issuer: 'corp' });
let ca: OldCa;

beforeAll(async () => {
  ca = await OldCa.root(work, 'Corp CA');
  await importCa(gateway, 'corp', [ca.key, ca.cert, await ca.crl()]);
  await gateway.profile({ name: 'corp', issuer: 'corp' });
});

const run = (paths: string[], profile?: string) => importCertificates(gateway, paths, profile);
const statusOf = async ({ serial }: Holder) =>
  (await gateway.get(Certificates).get({ serial, issuer: 'corp' })).status;
const joined = (...paths: string[]) => work.write(paths.map((path) => work.read(path)).join(''));
const renew = (holder: Holder, ...args: string[]) => cmp.request('kur', [...signedBy(holder), ...args]);

async function imported(name: string, extensions?: string, ...args: string[]) {
  const holder = await ca.issue(name, extensions, ...args);
  expect(await run([holder.cert])).toMatchObject({ imported: 1, problems: [] });
  return holder;
}

describe('certs import', () => {
  it("reads the folder of OpenSSL's CA, shows progress apart from its output, and changes nothing the second time", async () => {
    const [good, gone] = [await ca.issue('good'), await ca.issue('gone')];
    await ca.revoke(gone);
    copyFileSync(await ca.crl(), join(ca.folder, 'zz.crl'));
    copyFileSync(ca.key, join(ca.folder, 'ca-key.pem'));
    copyFileSync(ca.cert, join(ca.folder, 'ca.pem'));
    symlinkSync(ca.folder, join(ca.folder, 'loop'));

    const { code, stdout, stderr } = await gateway.cli('certs', 'import', ca.folder, '--json');
    expect(code).toBe(0);
    expect(JSON.parse(stdout)).toMatchObject({ imported: 2, known: 0, revocations: 1, problems: [] });
    expect(stderr).toMatch(/Storing +\[#+\] 3\/3/);
    expect([await statusOf(good), await statusOf(gone)]).toEqual(['active', 'revoked']);

    const state = async () => [
      await gateway.crlText('corp'),
      await gateway.sql(`SELECT * FROM certificates WHERE profile = 'corp' ORDER BY id`),
      await gateway.get(AuditTrail).verify(),
    ];
    const before = await state();
    expect(await run([ca.folder])).toMatchObject({ imported: 0, known: 2, revocations: 0 });
    expect(await state()).toEqual(before);
  });

  it('reads bundles, DER, and PKCS#7 with a CRL', async () => {
    const holders = [];
    for (const name of 'abcde') holders.push(await ca.issue(name));
    const [a, b, c, d, e] = holders;
    await ca.revoke(e, 'affiliationChanged');
    const p7b = work.fresh('p7b');
    await work.openssl(
      'crl2pkcs7',
      '-in',
      await ca.crl(),
      '-certfile',
      joined(d.cert, e.cert),
      '-outform',
      'DER',
      '-out',
      p7b,
    );
    const report = await run([joined(a.cert, b.cert, a.cert), work.write(c.x509.raw), p7b]);
    expect(report).toMatchObject({ imported: 5, known: 1, revocations: 1, problems: [] });
    expect(await gateway.certificate(e.serial)).toMatchObject({ revocationReason: 'affiliationChanged' });
  });

  it('names each file that it cannot use, stores the rest, and fails', async () => {
    const folder = work.fresh('folder');
    mkdirSync(folder);
    const good = await ca.issue('kept');
    const files = {
      'cut.pem': work.read(good.cert).subarray(0, -100),
      'empty.crt': '',
      'foreign.pem': work.read((await (await OldCa.root(work, 'Other CA')).issue('x')).cert),
      'forged.pem': work.read((await (await OldCa.root(work, 'Corp CA')).issue('x')).cert),
      'good.pem': work.read(good.cert),
      'readme.txt': 'Exported on Monday.',
    };
    for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);

    const { code, stderr } = await gateway.cli('certs', 'import', folder);
    expect(code).toBe(1);
    expect(stderr).toMatch(/cut.pem: .*cut short/);
    expect(stderr).toMatch(/empty.crt: The file is empty/);
    expect(stderr).toMatch(/foreign.pem: .*"CN=Other CA", which is no issuer here/);
    expect(stderr).toMatch(/forged.pem: .*does not verify/);
    expect(stderr).toContain('The import had 4 problems.');
    expect(await statusOf(good)).toBe('active');
  });

  it('keeps the first of two certificates with one serial number', async () => {
    const first = await imported('first');
    const twin = work.fresh();
    const signing = ['-CA', ca.cert, '-CAkey', ca.key, '-set_serial', `0x${first.serial}`];
    await work.openssl('x509', '-req', '-in', (await work.csr()).path, ...signing, '-out', twin);
    expect((await run([twin])).problems[0].message).toContain('another certificate with the serial number');
    expect((await gateway.certificate(first.serial)).der).toEqual(first.x509.raw);
  });

  it('keeps ordinary certificates out of profiles for CAs, and the other way round', async () => {
    await gateway.profile({ name: 'cas', ca: {} });
    const [leaf, sub] = [await ca.issue('leaf'), await ca.issue('sub', CA_EXTENSIONS)];
    expect(await run([leaf.cert], 'cas')).toMatchObject({ imported: 0, passedOver: [{ file: leaf.cert }] });
    expect(await run([sub.cert])).toMatchObject({ imported: 0, passedOver: [{ file: sub.cert }] });
    expect(await run([sub.cert], 'cas')).toMatchObject({ imported: 1 });
  });

  it('keeps a CA out of a profile that would lift its limits unseen', async () => {
    const limits =
      'basicConstraints=CA:TRUE,pathlen:0\nnameConstraints=permitted;DNS:a.example,permitted;DNS:b.example';
    const into = async ({ cert }: Holder, definition: object) =>
      run([cert], (await gateway.profile({ name: 'limited', ...definition })).name);
    const [one, other] = [await ca.issue('one', limits), await ca.issue('other', limits)];
    const permitted = ['dns:b.example', 'dns:a.example'];
    expect((await into(one, { ca: { permitted, pathLength: 1 } })).passedOver[0].message).toContain(
      'at most 0',
    );
    expect((await into(one, { ca: {} })).passedOver[0].message).toContain('name constraints');
    expect(await into(one, { ca: { permitted } })).toMatchObject({ imported: 1 });
    expect(await into(other, { ca: {}, approvals: 1 })).toMatchObject({ imported: 1 });
  });

  it("takes the certificates of an upstream CA, and serves that CA's own CRL", async () => {
    const upstream = await OldCa.root(work, 'Upstream CA');
    const access = ['--url', `${gateway.url}/cmp`, '--ref', 'ra', '--secret', 'unused'];
    await gateway.cliJson('issuers', 'add-upstream', 'up', '--trust', upstream.cert, ...access);
    await gateway.profile({ name: 'up', issuer: 'up' });
    const gone = await upstream.issue('gone');
    await upstream.revoke(gone);
    expect(await run([gone.cert, await upstream.crl()])).toMatchObject({ imported: 1, revocations: 1 });
    expect(await gateway.sql(`SELECT status FROM certificates WHERE issuer = 'up'`)).toEqual([
      { status: 'revoked' },
    ]);
    expect(crlNumberIn(await gateway.crlText('up'))).toBe(256);

    // Its key is certified again, which makes a second generation.
    const again = await OldCa.root(work, 'Upstream CA', { key: upstream.key });
    const key = { chain: [new X509Certificate(work.read(again.cert)).raw], digest: 'sha256' } as const;
    await gateway.get(Ledger).write((change) => gateway.get(IssuerStore).addKey(change, 'test', 'up', key));
    const [early, late] = [await upstream.issue('early'), await upstream.issue('late')];
    expect(await run([gone.cert, early.cert])).toMatchObject({ imported: 1, known: 1 });
    for (const holder of [early, late]) await upstream.revoke(holder);
    expect(await run([late.cert, await upstream.crl()])).toMatchObject({ imported: 1, revocations: 2 });
    expect(await gateway.sql(`SELECT FROM certificates WHERE issuer = 'up' AND status = 'active'`)).toEqual(
      [],
    );
  });

  it('asks for a profile where the issuer has none', async () => {
    const other = await OldCa.root(work, 'Bare CA');
    await importCa(gateway, 'bare', [other.key, other.cert]);
    await expect(run([(await other.issue('x')).cert])).rejects.toThrow('has no profile. Say with --profile');
  });
});

describe('imported CRLs', () => {
  it('list a serial number whose certificate is not stored, once, and apply when it is', async () => {
    const late = await ca.issue('late');
    await ca.revoke(late, 'keyCompromise');
    await run([await ca.crl()]);
    const listings = async () =>
      (await gateway.crlText('corp')).split(`Serial Number: ${late.serial.toUpperCase()}`).length - 1;
    expect(await listings()).toBe(1);

    await run([late.cert]);
    expect(await statusOf(late)).toBe('revoked');
    await cmp.revoke(await imported('trigger'));
    expect(await listings()).toBe(1);
    const again = await cmp.request(
      'ir',
      [...withToken(await gateway.token({ profile: 'corp' })), '-subject', '/CN=x'],
      late,
    );
    expect(again.output).toContain('revoked as compromised');
  });

  it("revoke a stored certificate, and raise the gateway's CRL number", async () => {
    const holder = await imported('stored');
    await ca.revoke(holder);
    writeFileSync(join(ca.folder, 'crlnumber'), '2000\n');
    await run([await ca.crl()]);
    expect(await statusOf(holder)).toBe('revoked');
    expect(crlNumberIn(await gateway.crlText('corp'))).toBe(0x2001);
  });

  it('do not bring back a hold that an operator has released', async () => {
    const held = await ca.issue('held');
    await ca.revoke(held, 'certificateHold');
    const files = [held.cert, await ca.crl()];
    await run(files);
    expect(await statusOf(held)).toBe('on-hold');
    expect((await renew(held)).output).toContain('is on hold');
    await gateway.get(Certificates).revoke('test', operatorOrigin('command'), held, 'removeFromCRL');
    await run(files);
    expect(await statusOf(held)).toBe('active');
    expect(await gateway.crlText('corp')).not.toContain(`Serial Number: ${held.serial.toUpperCase()}`);
  });

  it('end a hold that a later CRL no longer lists, but never a revocation', async () => {
    const [held, revoked] = [await ca.issue('released'), await ca.issue('dropped')];
    const index = join(ca.folder, 'index.txt');
    const unrevoked = work.read(index);
    await ca.revoke(held, 'certificateHold');
    await ca.revoke(revoked);
    const earlier = await ca.crl();
    writeFileSync(index, unrevoked);
    await run([await ca.crl(), earlier, held.cert, revoked.cert]);
    expect([await statusOf(held), await statusOf(revoked)]).toEqual(['active', 'revoked']);
  });

  it('take a delta CRL as a change to its base', async () => {
    const [kept, lifted, added] = [await ca.issue('kept'), await ca.issue('lifted'), await ca.issue('added')];
    const index = join(ca.folder, 'index.txt');
    const unrevoked = work.read(index);
    for (const holder of [kept, lifted]) await ca.revoke(holder, 'certificateHold');
    const base = await ca.crl();
    writeFileSync(index, unrevoked);
    await ca.revoke(lifted, 'removeFromCRL');
    await ca.revoke(added);
    const delta = await ca.crl('2.5.29.27=critical,ASN1:INTEGER:1');
    writeFileSync(index, unrevoked);
    await run([delta, base, kept.cert, lifted.cert, added.cert]);
    expect(await Promise.all([kept, lifted, added].map(statusOf))).toEqual(['on-hold', 'active', 'revoked']);
  });

  it.each<[string, () => Promise<string>, string]>([
    [
      'is cut short',
      async () => work.write(work.read(await ca.crl()).subarray(0, -60)),
      'since this is a CRL',
    ],
    ['has a false signature', async () => (await OldCa.root(work, 'Corp CA')).crl(), 'does not verify'],
    ['is indirect', () => ca.crl('issuingDistributionPoint=critical,indirectCRL:TRUE'), 'indirect CRL'],
  ])('stop the import where one %s', async (_, crl, message) => {
    const holder = await ca.issue('waits');
    await expect(run([holder.cert, await crl()])).rejects.toThrow(message);
    expect(await gateway.sql('SELECT id FROM certificates WHERE serial = $1', [holder.serial])).toEqual([]);
  });
});

describe('the holder of an imported certificate', () => {
  it('renews its names, and revokes the old certificate with the new one', async () => {
    const old = await imported('printer', 'subjectAltName=DNS:printer.example.com');
    const renewed = await cmp.obtain('kur', signedBy(old));
    expect(renewed.x509).toMatchObject({ subject: 'CN=printer', subjectAltName: 'DNS:printer.example.com' });
    expect(await work.openssl('verify', '-CAfile', ca.cert, renewed.cert)).toContain('OK');
    expect((await cmp.revoke(old, renewed)).code).toBe(0);
    expect(await gateway.crlText('corp')).toContain(`Serial Number: ${old.serial.toUpperCase()}`);
  });

  it("renews under another issuer where that is the profile's", async () => {
    const old = await ca.issue('moves');
    await run([old.cert], 'default');
    const trusted = joined(ca.cert, await gateway.caFile());
    const { x509 } = await cmp.obtain('kur', [...signedBy(old), '-trusted', trusted]);
    expect(x509.issuer).toContain('Enrollgate default CA');
  });

  it('gets no other name, and has no right over a certificate with the same subject', async () => {
    const [one, namesake] = [await imported('same'), await imported('same')];
    expect((await renew(one, '-subject', '/CN=admin')).output).toMatch(/rejection.*admin/);
    expect((await renew(one, '-oldcert', namesake.cert)).output).toContain('can renew only itself');
    expect((await cmp.revoke(namesake, one)).output).toContain('no right over that certificate');
    expect(await statusOf(namesake)).toBe('active');
  });

  it('cannot renew once the old CA has revoked it, or it has expired', async () => {
    const revoked = await ca.issue('revoked');
    await ca.revoke(revoked);
    await run([revoked.cert, await ca.crl()]);
    expect((await renew(revoked)).output).toContain('is revoked');
    const expired = await imported(
      'expired',
      undefined,
      '-startdate',
      '20100101000000Z',
      '-enddate',
      '20110101000000Z',
    );
    expect((await renew(expired)).output).toContain('expired at 2011');
  });

  it('cannot renew with a key that anyone can break, but can revoke', async () => {
    const { key, path } = await work.csr({ name: 'broken', key: await work.key('rsa:512') });
    const cert = await ca.sign(path, 'keyUsage=digitalSignature');
    const holder = { key, cert } as Holder;
    await run([cert]);
    expect((await renew(holder)).output).toContain('too short to prove');
    expect((await cmp.revoke(holder)).code).toBe(0);
  });

  it('is not matched by a certificate that was never imported, or by a copy of its name and serial number', async () => {
    const real = await imported('victim');
    const forger = await OldCa.root(work, 'Corp CA');
    writeFileSync(join(forger.folder, 'serial'), `${real.serial}\n`);
    const copy = await forger.issue('victim');
    for (const stranger of [await ca.issue('unknown'), copy]) {
      const { holder, output } = await renew(stranger, '-unprotected_errors');
      expect(holder).toBeUndefined();
      expect(output).toContain('signerNotTrusted');
    }
    expect((await cmp.revoke(real, copy, '-unprotected_errors')).output).toContain('signerNotTrusted');
    expect(await statusOf(real)).toBe('active');
  });
});

it('draws the progress bar over itself on a terminal', () => {
  let shown = '';
  const progress = progressBar({ isTTY: true, write: (text) => Boolean((shown += text)) });
  progress('Storing', 1, 3);
  progress('Storing', 3, 3);
  expect(shown).toBe(
    `\rStoring  [${'#'.repeat(10)}${'.'.repeat(20)}] 1/3\rStoring  [${'#'.repeat(30)}] 3/3\n`,
  );
});
