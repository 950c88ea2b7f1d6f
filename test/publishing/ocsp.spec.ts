import { readFileSync } from 'node:fs';
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { KeyUpdates } from '#modules/ca-operations/key-updates.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { encodeExtensions, extension } from '#pki/x509/extension-builder.js';
import { DAY } from '#runtime/clock.js';
import { DatabaseLink } from '../faults/database-link.js';
import { importCa, importCertificates, OldCa } from '../support/old-ca.js';
import { OpenSslCmp, type Holder } from '../support/openssl-cmp.js';
import { setStatus } from '../support/status.js';
import { TestGateway } from '../support/test-gateway.js';

const database = new DatabaseLink();
const gateway = new TestGateway({ ENROLLGATE_LOG_LEVEL: 'silent' });
const { work } = gateway;
const cmp = new OpenSslCmp(gateway);
let ca: string;
let holder: Holder;

beforeAll(async () => {
  gateway.env.ENROLLGATE_DATABASE_URL = await database.open();
  await gateway.start();
  ca = await gateway.caFile();
  holder = await cmp.enroll();
  return () => gateway.stop().finally(() => database.close());
});

async function ask(issuer: string, ...args: string[]) {
  const trust = ['-CAfile', issuer, '-no-CApath', '-no-CAstore'];
  return (
    await work.run('openssl', ['ocsp', ...trust, '-issuer', issuer, ...args, '-url', `${gateway.url}/ocsp`])
  ).output;
}

/** Insists that OpenSSL verifies the signature, the responder's authority and the nonce. */
async function verified(issuer: string, ...args: string[]) {
  const output = await ask(issuer, ...args);
  expect(output).toContain('Response verify OK');
  expect(output).not.toMatch(/warning|error/i);
  return output;
}

async function requestFor(...args: string[]) {
  const path = work.fresh();
  await work.openssl('ocsp', '-issuer', ca, ...args, '-reqout', path);
  return path;
}

const answerInHex = async (request: Buffer) => (await gateway.post('/ocsp', request)).body.toString('hex');

describe('OCSP', () => {
  it('is named in certificates', async () => {
    expect((await work.openssl('x509', '-in', holder.cert, '-noout', '-ocsp_uri')).trim()).toBe(
      `${gateway.url}/ocsp`,
    );
  });

  it('shows a hold, a release and a revocation at once', async () => {
    const { cert, serial } = await cmp.enroll();
    expect(await verified(ca, '-cert', cert)).toContain(': good');
    await setStatus(gateway, serial, 'certificateHold');
    expect(await verified(ca, '-cert', cert)).toMatch(/: revoked.*Reason: certificateHold/s);
    await setStatus(gateway, serial, 'removeFromCRL');
    expect(await verified(ca, '-cert', cert)).toContain(': good');
    await setStatus(gateway, serial, 'keyCompromise', new Date('2020-02-03T04:05:06Z'));
    expect(await verified(ca, '-cert', cert, '-resp_text')).toMatch(
      /Invalidity Date:\s+Feb {2}3 04:05:06 2020.*: revoked.*Reason: keyCompromise/s,
    );
  });

  it('answers each of several questions, under any hash, and knows no serial that was never issued', async () => {
    const output = await verified(ca, '-sha256', '-cert', holder.cert, '-sha512', '-serial', '0x1234');
    expect(output).toContain(`${holder.cert}: good`);
    expect(output).toContain('0x1234: unknown');
  });

  it("does not vouch for one issuer's serial under another", async () => {
    const legacy = await gateway.caFile('legacy');
    const output = await verified(legacy, '-serial', `0x${holder.serial}`, '-resp_text');
    expect(output).toContain(`${holder.serial}: unknown`);
    expect(output).toContain('sha256WithRSAEncryption');
    const mixed = await ask(
      ca,
      '-serial',
      '1',
      '-issuer',
      legacy,
      '-serial',
      `0x${holder.serial}`,
      '-noverify',
    );
    expect(mixed).toContain(`${holder.serial}: unknown`);
  });

  it('refuses to speak for a foreign CA, even one of the same name', async () => {
    const namesake = work.fresh('pem');
    await work.openssl('x509', '-in', ca, '-signkey', await work.key(), '-out', namesake);
    expect(await ask(namesake, '-serial', `0x${holder.serial}`)).toContain('unauthorized (6)');
  });

  it.each([
    ['escaped', encodeURIComponent],
    ['unescaped', (text: string) => text],
    ['after a second slash', (text: string) => `/${text}`],
  ])('takes a GET that is %s', async (_name, escape) => {
    // This serial number is "////++++" in base64 at one of its three offsets.
    const request = await requestFor(
      '-cert',
      holder.cert,
      '-serial',
      `0x01${'fffffffbefbefbefbeff'.repeat(3)}`,
    );
    const base64 = readFileSync(request, 'base64');
    expect(base64).toMatch(/\/\/.*\+\+/);
    const { body, type } = await gateway.request(`/ocsp/${escape(base64)}`);
    expect(type).toBe('application/ocsp-response');
    const output = await work.openssl(
      'ocsp',
      '-reqin',
      request,
      '-respin',
      work.write(body),
      '-CAfile',
      ca,
      '-resp_text',
    );
    expect(output).toMatch(/Cert Status: good.*Cert Status: unknown.*OCSP Nonce.*Response verify OK/s);
  });

  it('answers without a nonce, and a signed request', async () => {
    expect(await verified(ca, '-no_nonce', '-cert', holder.cert, '-resp_text')).not.toContain('Nonce');
    expect(
      await verified(ca, '-cert', holder.cert, '-signer', holder.cert, '-signkey', holder.key),
    ).toContain(': good');
  });

  it('says malformedRequest to what it cannot or must not answer', async () => {
    const sound = work.read(await requestFor('-no_nonce', '-cert', holder.cert));
    const question = Asn1.parse(sound, 'request').children[0].children[0].children[0].bytes;
    const request = (count: number, ...extensions) =>
      der.sequence(
        der.sequence(
          der.sequenceOf(Array(count).fill(question)),
          der.explicit(2, encodeExtensions(extensions)),
        ),
      );
    const nonce = (length: number) =>
      extension('1.3.6.1.5.5.7.48.1.2', der.octetString(Buffer.alloc(length)));
    expect(await answerInHex(request(100, nonce(128), extension('1.2.3', der.NULL)))).toMatch(
      /^3082.{4}0a0100/,
    );
    for (const bad of [
      Buffer.of(),
      sound.subarray(0, -1),
      request(0),
      request(101),
      request(1, nonce(129)),
      request(1, extension('1.2.3', der.NULL, true)),
    ])
      expect(await answerInHex(bad)).toBe('30030a0101');
  });

  it("answers for an imported CA's certificates, and for what only its CRL lists", async () => {
    const root = await OldCa.root(work, 'Old root');
    const old = await root.subordinate('Old CA');
    const [good, revoked, listed, missing] = [
      await old.issue('a'),
      await old.issue('b'),
      await old.issue('c'),
      await old.issue('d'),
    ];
    await old.revoke(revoked, 'keyCompromise');
    await old.revoke(listed, 'affiliationChanged');
    await importCa(gateway, 'old', [old.key, old.cert, root.cert, await old.crl()]);
    await gateway.profile({ name: 'old', issuer: 'old' });
    await importCertificates(gateway, [good.cert, revoked.cert]);
    const chain = await gateway.caFile('old');
    const about = ({ cert }: Holder) => verified(chain, '-cert', cert);
    expect(await about(good)).toContain(': good');
    expect(await about(revoked)).toMatch(/: revoked.*keyCompromise/s);
    expect(await about(listed)).toMatch(/: revoked.*affiliationChanged/s);
    expect(await about(missing)).toContain(': unknown');
  });

  it('answers for each key of a rekeyed issuer with a responder under that key', async () => {
    const [old, oldCa] = [await cmp.enroll(), ca];
    await gateway.get(KeyUpdates).rekey('test', 'default');
    // As if nobody had asked before the update.
    await gateway.sql(`DELETE FROM gateway_credentials WHERE purpose = 'ocsp'`);
    await gateway.sql('UPDATE installation SET revision = revision + 1');
    await gateway.restart();
    ca = await gateway.caFile();
    holder = await cmp.enroll();
    await setStatus(gateway, old.serial, 'superseded');
    expect(await verified(oldCa, '-cert', old.cert)).toContain(': revoked');
    expect(await verified(ca, '-cert', holder.cert)).toContain(': good');
    expect(await verified(oldCa, '-serial', `0x${holder.serial}`)).toContain(': unknown');
  });

  it('says tryLater while the database is away', async () => {
    database.cut();
    const output = await ask(ca, '-cert', holder.cert).finally(() => database.mend());
    expect(output).toContain('trylater (3)');
    expect(await verified(ca, '-cert', holder.cert)).toContain(': good');
  });

  it('replaces its short-lived responder certificate, and stops with the CA', async () => {
    onTestFinished(() => void (gateway.clock.offset = 0));
    gateway.clock.offset = 40 * DAY;
    const then = String(Math.floor(gateway.clock.now().getTime() / 1000));
    expect(await ask(ca, '-cert', holder.cert, '-attime', then, '-resp_text')).toMatch(
      /OCSP No Check.*Response verify OK/s,
    );
    gateway.clock.offset = 21 * 365 * DAY;
    expect(await ask(ca, '-cert', holder.cert)).toContain('unauthorized (6)');
  });
});
