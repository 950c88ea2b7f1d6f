import { generateKeyPairSync, X509Certificate } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { Approvals } from '#enrollment/issuance/approvals.js';
import { Profiles } from '#enrollment/profiles/profiles.js';
import { Requests } from '#enrollment/requests.js';
import { encodeAlgorithm } from '#pki/asn1/algorithm-identifier.js';
import * as der from '#pki/asn1/der.js';
import { decodePublicKey } from '#pki/crypto/public-key.js';
import { armor } from '#pki/files/armor.js';
import { parseName } from '#pki/x509/name-parser.js';
import { formatSerial } from '#pki/x509/serial.js';
import { OpenSslCmp, signedBy } from '../support/openssl-cmp.js';
import {
  enclose,
  fieldsIn,
  newRsaKey,
  pemRequest,
  readSignedMessage,
  registerKey,
  RSA_KEY,
  rsaSigner,
} from '../support/pem-messages.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const { work } = gateway;
const OTHER_KEY = newRsaKey();

async function post(request: string | Promise<string>, path = '/pem') {
  const { body, ...rest } = await gateway.post(path, await request);
  return { ...rest, text: body.toString() };
}

const waiting = async (subject: string) =>
  (await gateway.pending()).filter((each) => each.subject === subject);
const pemFile = (certificate: Buffer) => work.write(armor('CERTIFICATE', certificate), 'pem');
const keyFile = (key = RSA_KEY) => work.write(key.export({ type: 'pkcs8', format: 'pem' }), 'key');

async function enroll(subject: string, options: Parameters<typeof pemRequest>[1] = {}, profile = 'pem') {
  await registerKey(gateway, subject, options.signer, profile);
  const request = await pemRequest(subject, options);
  const { status, text } = await post(request);
  expect(status, text).toBe(200);
  return { request, text, certificate: readSignedMessage(text).originator };
}

describe('a request that OpenSSL signed', () => {
  it('waits with a notice, and after approval gets a reply that OpenSSL verifies', async () => {
    const key = keyFile();
    const [prototype, signature] = [work.fresh(), work.fresh()];
    const { path } = await work.csr({ name: 'Anna', key });
    await work.openssl(
      'x509',
      '-req',
      '-in',
      path,
      '-key',
      key,
      '-md5',
      '-outform',
      'DER',
      '-out',
      prototype,
    );
    await work.openssl('dgst', '-sha1', '-sign', key, '-out', signature, work.write('Hello world!\r\n'));
    const request = enclose(
      'Proc-Type: 4,MIC-CLEAR',
      'Content-Domain: RFC822',
      `Originator-Certificate: ${work.read(prototype).toString('base64')}`,
      `MIC-Info: RSA,SHA1,${work.read(signature).toString('base64')}`,
      '',
      'Hello world!',
    );

    const notice = await post(request);
    const [pending, ...others] = await waiting('CN=Anna');
    expect(notice).toMatchObject({ status: 202, type: 'text/plain; charset=utf-8' });
    expect(notice.text).toContain(`The request ${pending!.id} waits for an operator's approval.`);
    expect(pending).toMatchObject({ protocol: 'pem', profile: 'pem', algorithms: ['md5', 'sha1'] });
    expect(others).toEqual([]);

    await gateway.approve(pending!.id);
    const { status, text } = await post(`Again:\r\n${request.replace(/^/gm, '> ')}`, '/enroll');
    expect(status).toBe(200);
    expect(text).toMatch(
      /^-----BEGIN PRIVACY-ENHANCED MESSAGE-----\r\nProc-Type: 4,MIC-CLEAR\r\nContent-Domain: RFC822\r\n/,
    );
    expect(text).toMatch(/\nMIC-Info: RSA,SHA1,\r\n.*\r\n\r\nHello world!\r\n-----END/s);
    expect(fieldsIn(text, 'MIC-Info')).toEqual([work.read(signature)]);
    const [issued, ca] = ['Originator-Certificate', 'Issuer-Certificate'].map((name) =>
      pemFile(fieldsIn(text, name)[0]!),
    );
    for (const trusted of [ca!, await gateway.caFile('legacy')])
      expect(await work.openssl('verify', '-check_ss_sig', '-CAfile', trusted, issued!)).toContain('OK');
    for (const file of [issued!, ca!]) {
      expect(await work.openssl('x509', '-in', file, '-noout', '-text')).toContain('Version: 1 (0x0)');
      expect(await work.openssl('asn1parse', '-in', file)).not.toMatch(/GENERALIZEDTIME|cont \[/);
    }
    expect(await work.openssl('asn1parse', '-in', ca!)).not.toContain('UTF8STRING');
    expect((await gateway.request('/ca/legacy.pem?version=1')).body).toEqual(work.read(ca!));
  });
});

describe('a registered key', () => {
  it.each(['md2', 'md5', 'sha1', 'ripemd160'] as const)('is certified at once with %s', async (digest) => {
    const { certificate } = await enroll(`CN=${digest}`, { signer: rsaSigner(digest) });
    const [request] = await gateway.get(Requests).list({});
    expect(request).toMatchObject({ serial: formatSerial(certificate.serial), algorithms: [digest] });
  });

  it.each(['4,MIC-ONLY', '4,MIC-CLEAR', 'MTT-1,MIC-BIN'] as const)(
    'gets a reply that keeps %s, MIC-Info and text',
    async (processType) => {
      const { request, text } = await enroll(`CN=${processType.replace(',', ' ')}`, {
        processType,
        text: '-a\nb',
      });
      expect(text).toContain(`\nProc-Type: ${processType}\n`);
      expect(text.slice(text.indexOf('MIC-Info'))).toBe(request.slice(request.indexOf('MIC-Info')));
    },
  );

  it('keeps the OID 2.5.8.1.1, and a T61String name', async () => {
    const { value } = rsaSigner().publicKey;
    const publicKey = decodePublicKey(
      der.sequence(encodeAlgorithm('2.5.8.1.1', der.integer(1024)), der.bitString(value)),
    );
    const subject = parseName('CN=#14044afc7267');
    const { certificate } = await enroll('CN=Jürg', { subject, signer: { ...rsaSigner(), publicKey } });
    expect([certificate.publicKey.der, certificate.subject.der]).toEqual([publicKey.der, subject.der]);
  });

  it('gets the same certificate for a repeat, and must wait for a second one', async () => {
    const { request, text, certificate } = await enroll('CN=Berta');
    expect((await post(request)).text).toBe(text);
    expect((await post(pemRequest('CN=Berta', { text: 'Once more' }))).status).toBe(202);
    const [renewal] = await waiting('CN=Berta');
    expect((await gateway.get(Requests).show(renewal!.id)).activeWithSameSubject).toEqual([
      formatSerial(certificate.serial),
    ]);
  });

  it('gets no other name, and lends its name to no other key', async () => {
    const signer = rsaSigner('md5', newRsaKey());
    await registerKey(gateway, 'CN=Carl', signer);
    expect(await post(pemRequest('CN=Boss', { signer }))).toMatchObject({
      status: 400,
      text: expect.stringContaining('CN=Boss'),
    });
    expect((await post(pemRequest('CN=Carl'))).status).toBe(202);
  });

  it('gets the version 3 chain under a profile of version 3', async () => {
    const { text } = await enroll('CN=Dora', {}, 'legacy');
    const { originator, issuerCertificates } = readSignedMessage(text);
    expect([originator, ...issuerCertificates].map(({ version }) => version)).toEqual([3, 3]);
  });
});

describe('is refused and not queued', () => {
  const micOf = (request: string) => request.slice(request.indexOf('MIC-Info'));
  const forger = { ...rsaSigner('md5', OTHER_KEY), publicKey: rsaSigner().publicKey };

  it.each<[string, (own: string) => Promise<string> | string, RegExp, string?]>([
    [
      'a MIC by another key',
      async (own) => own.replace(micOf(own), micOf(await pemRequest('CN=Eve', { signer: forger }))),
      /MIC does not verify/,
    ],
    [
      'a prototype signed by another key',
      async (own) => (await pemRequest('CN=Eve', { signer: forger })).replace(/MIC-Info.*/s, micOf(own)),
      /signature on the request/,
    ],
    ['a keyed MIC', (own) => own.replace('RSA-MD5', 'MAC'), /MIC algorithm "MAC,RSA" is not supported/],
    ['an encrypted message', (own) => own.replace('MIC-ONLY', 'ENCRYPTED'), /"4,ENCRYPTED" is not supported/],
    ['MIC-RAW', (own) => own.replace('4,MIC-ONLY', 'MTT-1,MIC-RAW'), /"MTT-1,MIC-RAW" is not supported/],
    [
      'MD5 under default',
      (own) => own,
      /"default" does not take MD5.*"legacy" would take it/,
      '/pem/default',
    ],
    ['too many messages', (own) => own.repeat(101), /101 requests, more than the limit of 100/],
  ])('%s', async (_, change, sentence, path) => {
    const answer = await post(change(await pemRequest('CN=Eve')), path);
    expect(answer).toMatchObject({ status: 400, text: expect.stringMatching(sentence) });
    expect(await waiting('CN=Eve')).toEqual([]);
  });

  it('a forged MIC for a registered key', async () => {
    const signer = rsaSigner('md5', newRsaKey());
    await registerKey(gateway, 'CN=Fritz', signer);
    const own = await pemRequest('CN=Fritz', { signer });
    expect((await post(own.replace(micOf(own), micOf(await pemRequest('CN=Fritz'))))).status).toBe(400);
    expect((await post(own)).status).toBe(200);
  });

  it('a reply that is sent back', async () => {
    expect((await post((await enroll('CN=Gerd')).text)).text).toContain('needs a self-signed one');
  });

  it('a request that an operator rejected', async () => {
    const request = await pemRequest('CN=Hans');
    await post(request);
    await gateway.get(Approvals).reject('test', (await waiting('CN=Hans'))[0]!.id, 'unknown here');
    expect(await post(request)).toMatchObject({ status: 400, text: expect.stringContaining('unknown here') });
  });
});

it('answers each message of a text by itself', async () => {
  await registerKey(gateway, 'CN=Ida');
  const { status, text } = await post(enclose('Proc-Type: 4,ENCRYPTED') + (await pemRequest('CN=Ida')));
  expect(status).toBe(200);
  expect(text).toMatch(/^The process type "4,ENCRYPTED" is not supported.*\n-----BEGIN/);
  expect(readSignedMessage(text).originator.version).toBe(1);
});

it('lets a holder renew over CMP into the successor profile, with a version 3 certificate', async () => {
  const { certificate } = await enroll('CN=Jana');
  await gateway.profile({ ...(await gateway.get(Profiles).get('pem')), renewal: { successor: 'default' } });
  const trusted = work.write(
    Buffer.concat([work.read(await gateway.caFile('legacy')), work.read(await gateway.caFile())]),
  );
  const old = { cert: pemFile(certificate.der), key: keyFile() };
  const newKey = keyFile(generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey);
  const renewed = await new OpenSslCmp(gateway).obtain('kur', [...signedBy(old), '-trusted', trusted], {
    key: newKey,
  });

  expect(await work.openssl('x509', '-in', renewed.cert, '-noout', '-text')).toContain('Version: 3 (0x2)');
  expect(renewed.x509.subject).toBe('CN=Jana');
  expect(renewed.x509.checkIssued(new X509Certificate(work.read(await gateway.caFile())))).toBe(true);
  expect(await gateway.certificate(renewed.serial)).toMatchObject({ profile: 'default', status: 'active' });
});
