import { X509Certificate } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { Certificates, operatorOrigin } from '#enrollment/certificates/certificates.js';
import { Approvals } from '#enrollment/issuance/approvals.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import { DAY } from '#runtime/clock.js';
import { OpenSslCmp, signedBy } from '../support/openssl-cmp.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const { work } = gateway;

/** Has OpenSSL open the answer: the certificate of a certs-only message, or the verified status of a full one. */
async function submit(request: Buffer | string, path = '/cmc') {
  const { body, type } = await gateway.post(path, request);
  const file = work.write(body);
  if (type === 'application/pkcs7-mime; smime-type=certs-only') {
    const cert = work.write(await work.openssl('pkcs7', '-inform', 'DER', '-in', file, '-print_certs'));
    const x509 = new X509Certificate(work.read(cert));
    return { cert, x509, serial: x509.serialNumber.toLowerCase() };
  }
  expect(type).toBe('application/pkcs7-mime; smime-type=CMC-response');
  const content = work.fresh();
  await work.openssl(
    'cms',
    '-verify',
    '-inform',
    'DER',
    '-in',
    file,
    '-CAfile',
    await gateway.caFile(),
    '-no_check_time',
    '-out',
    content,
  );
  const [status, parts, text, other] = Asn1.parse(work.read(content), 'body').children[0].children[0]
    .children[2].children[0].children;
  expect(parts.children.map((part) => part.number('id'))).toEqual([1]);
  return {
    status: status.number('status'),
    text: text.text('text'),
    failInfo: other.isConstructed ? undefined : other.number('failInfo'),
  };
}

const withSecret = async (options = {}) => work.csr({ password: (await gateway.token(options)).secret });
const pendingFor = async (name: string) =>
  (await gateway.pending()).find(({ subject }) => subject === `CN=${name}`);

describe('a plain PKCS#10 request', () => {
  it("gets a certs-only answer for a token's secret, and the certificate renews over CMP", async () => {
    const { pem, key } = await withSecret();
    const { cert } = await submit(pem);
    expect(await work.openssl('verify', '-x509_strict', '-CAfile', await gateway.caFile(), cert)).toContain(
      ': OK',
    );
    expect((await new OpenSslCmp(gateway).obtain('kur', signedBy({ cert, key }))).x509.subject).toBe(
      'CN=device',
    );
  });

  it('waits without a secret, and the same request collects the certificate after approval', async () => {
    const { pem } = await work.csr({ name: 'waiting' });
    expect(await submit(pem)).toMatchObject({
      status: 3,
      text: expect.stringContaining("waits for an operator's approval"),
    });
    expect((await submit(pem)).status).toBe(3);
    await gateway.approve((await pendingFor('waiting')).id);
    expect(await pendingFor('waiting')).toBeUndefined();
    expect((await submit(pem)).x509.subject).toBe('CN=waiting');
  });

  it('stays refused once an operator has rejected it', async () => {
    const { pem } = await work.csr({ name: 'rejected' });
    await submit(pem);
    await gateway.get(Approvals).reject('test', (await pendingFor('rejected')).id);
    expect(await submit(pem)).toMatchObject({ status: 2, text: 'An operator rejected the request.' });
  });

  it('is refused, not queued, with a wrong secret', async () => {
    expect(await submit((await work.csr({ name: 'guesser', password: 'guess' })).pem)).toMatchObject({
      status: 2,
      failInfo: 7,
    });
    expect(await pendingFor('guesser')).toBeUndefined();
  });

  it('is refused with a broken signature, even where the same content was issued', async () => {
    const { pem: request } = await work.csr({
      password: (await gateway.token()).secret,
      args: ['-outform', 'DER'],
    });
    expect((await submit(request)).serial).toBeDefined();
    request[request.length - 1] ^= 1;
    expect(await submit(request)).toMatchObject({ status: 2, failInfo: 9 });
  });

  it('picks, among tokens with one secret, the one for its subject', async () => {
    for (const name of ['first', 'second'])
      await gateway.token({ secret: 'shared-secret', subject: `CN=${name}` });
    for (const name of ['second', 'first']) {
      expect((await submit((await work.csr({ name, password: 'shared-secret' })).pem)).x509.subject).toBe(
        `CN=${name}`,
      );
    }
  });

  it('is told where to go when it is sent to the CMP route', async () => {
    expect((await gateway.post('/cmp', (await work.csr()).pem)).body.includes('Send it to /cmc')).toBe(true);
  });

  it('gets the same certificate however it was saved', async () => {
    const { pem } = await withSecret();
    const text = pem.toString();
    const base64 = text.replace(/-----.*-----/g, '');
    const forms = [
      Buffer.from(base64, 'base64'),
      base64,
      text.replaceAll('CERTIFICATE REQUEST', 'NEW CERTIFICATE REQUEST').replaceAll('\n', '\r\n'),
      Buffer.from(`\ufeffHello,\n\n${text}\nRegards`, 'utf16le'),
    ];
    const { serial } = await submit(pem);
    for (const form of forms) expect((await submit(form, '/enroll')).serial).toBe(serial);
  });

  it('counts as new once its certificate is revoked or in the last third of its life', async () => {
    const { pem } = await withSecret({ uses: 3, expiresAt: new Date(Date.now() + 999 * DAY) });
    const first = await submit(pem);
    await gateway.get(Certificates).revoke('test', operatorOrigin('test'), first, 'superseded');
    const second = await submit(pem);
    gateway.clock.offset = 240 * DAY;
    expect((await submit(pem)).serial).toBe(second.serial);
    gateway.clock.offset = 246 * DAY;
    const third = await submit(pem);
    expect(new Set([first, second, third].map(({ x509 }) => x509.serialNumber)).size).toBe(3);
  });
});
