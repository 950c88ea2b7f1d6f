import { beforeAll, describe, expect, it } from 'vitest';
import { Issuers } from '#issuers/issuers.js';
import { KeyUpdates } from '#modules/ca-operations/key-updates.js';
import { TrustAnchors } from '#modules/ca-operations/trust-anchors.js';
import { armor } from '#pki/files/armor.js';
import { parseName } from '#pki/x509/name-parser.js';
import type { Name } from '#pki/x509/name.js';
import { DAY } from '#runtime/clock.js';
import { readPkiFiles } from '#runtime/read-pki-files.js';
import { OpenSslCmp } from '../support/openssl-cmp.js';
import { enclose, fieldsIn } from '../support/pem-messages.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const { work } = gateway;

async function post(request: string, path = '/pem') {
  const { status, body } = await gateway.post(path, request);
  return { status, text: body.toString() };
}

const retrieval = (...issuers: Name[]) =>
  enclose(
    'Proc-Type: 4,CRL-RETRIEVAL-REQUEST',
    ...issuers.map(({ der }) => `Issuer: ${der.toString('base64')}`),
  );
const storage = (...crls: Buffer[]) =>
  enclose('Proc-Type: 4,CRL', ...crls.map((crl) => `CRL: ${crl.toString('base64')}`));
const nameOf = async (issuer: string) => (await gateway.get(Issuers).get(issuer)).current.certificate.subject;

/** Each CRL of a reply as OpenSSL prints it, once it has verified under the certificate beside it. */
async function crlsIn(reply: string) {
  const certificates = fieldsIn(reply, 'Originator-Certificate');
  return Promise.all(
    fieldsIn(reply, 'CRL').map(async (crl, index) => {
      const ca = work.write(armor('CERTIFICATE', certificates[index]!));
      const text = await work.openssl(
        'crl',
        '-inform',
        'DER',
        '-in',
        work.write(crl),
        '-CAfile',
        ca,
        '-text',
      );
      expect(text).toContain('verify OK');
      return text + (await work.openssl('x509', '-in', ca, '-noout', '-text'));
    }),
  );
}

describe('CRL retrieval', () => {
  it('gives CRL and certificate in version 1, with the latest revocation', async () => {
    const request = retrieval(await nameOf('legacy'));
    expect((await crlsIn((await post(request)).text))[0]).toContain('No Revoked Certificates');
    const client = new OpenSslCmp(gateway, { issuer: 'legacy' });
    const holder = await client.enroll('lost', { profile: 'legacy' });
    await client.revoke(holder, holder, '-revreason', '1');

    const { status, text } = await post(request);
    expect([status, text.split('\n')[1]]).toEqual([200, 'Proc-Type: 4,CRL']);
    const [printed, ...others] = await crlsIn(text);
    expect(others).toEqual([]);
    expect(printed).toMatch(/Version 1 \(0x0\).*Next Update: \w{3} .*Version: 1 \(0x0\)/s);
    expect(printed).toContain(`Serial Number: ${holder.serial.toUpperCase()}`);
    expect(printed).not.toMatch(/extensions/i);
    expect((await gateway.request('/ca/legacy.crl?version=1')).body).toEqual(fieldsIn(text, 'CRL')[0]);
  });

  it('gives the usual forms under a profile of version 3', async () => {
    const { text } = await post(retrieval(await nameOf('legacy')), '/pem/legacy');
    expect((await crlsIn(text))[0]).toMatch(/Version 2 \(0x1\).*Version: 3 \(0x2\)/s);
  });

  it('gives a CRL for each key of an issuer, once however often it is named', async () => {
    await gateway.get(KeyUpdates).rekey('test', 'default');
    const name = await nameOf('default');
    expect(await crlsIn((await post(retrieval(name, name))).text)).toHaveLength(2);
  });

  it('names an issuer of which it has none', async () => {
    const [known, unknown] = [await nameOf('legacy'), parseName('CN=Elsewhere')];
    const sentence = 'No CRL of "CN=Elsewhere" is held here.';
    expect(await post(retrieval(unknown))).toEqual({ status: 400, text: `${sentence}\n` });
    const { text } = await post(retrieval(unknown, known));
    expect([text.startsWith(sentence), fieldsIn(text, 'CRL').length]).toEqual([true, 1]);
  });
});

describe('CRL storage', () => {
  const PARTNER = parseName('CN=Partner CA');

  async function newCa() {
    const [key, certificate] = [await work.key(), work.fresh('pem')];
    await work.openssl('req', '-x509', '-key', key, '-subj', '/CN=Partner CA', '-out', certificate);
    const config = work.write(`[ca]\ndefault_ca=a\n[a]\ndatabase=${work.write('')}\ndefault_md=sha256\n`);
    async function crl(daysAgo: number) {
      const time = `${new Date(Date.now() - daysAgo * DAY).toISOString().replace(/\D/g, '').slice(0, 14)}Z`;
      const signing = ['-config', config, '-keyfile', key, '-cert', certificate];
      const pem = await work.openssl('ca', '-gencrl', ...signing, '-crl_lastupdate', time, '-crldays', '30');
      return Buffer.from(/CRL-----([^-]+)/.exec(pem)![1]!, 'base64');
    }
    return { certificate: work.read(certificate), crl };
  }

  let partner: Awaited<ReturnType<typeof newCa>>;
  let held: Buffer;
  const heldNow = async () => fieldsIn((await post(retrieval(PARTNER))).text, 'CRL');

  beforeAll(async () => {
    partner = await newCa();
    held = await partner.crl(3);
    const file = Buffer.concat([partner.certificate, Buffer.from(armor('X509 CRL', held))]);
    await gateway.get(TrustAnchors).add('test', 'partner', await readPkiFiles([gateway.work.write(file)]));
  });

  it.each<[string, () => Promise<Buffer> | Buffer, string]>([
    ['the one held', () => held, 'not newer'],
    ['an older one', () => partner.crl(4), 'not newer'],
    ['one from the future', () => partner.crl(-2), 'in the future'],
    ["the gateway's own", async () => (await gateway.request('/ca/legacy.crl')).body, 'not newer'],
  ])('refuses %s', async (_, crl, cause) => {
    expect(await post(storage(await crl()))).toEqual({ status: 400, text: expect.stringContaining(cause) });
    expect(await heldNow()).toEqual([held]);
  });

  it("refuses one by another key under the issuer's name, even with that key's certificate", async () => {
    const impostor = await newCa();
    const certificate = impostor.certificate.toString().replace(/-----.*-----|\n/g, '');
    const request = storage(await impostor.crl(0)).replace(
      '-----END',
      `Originator-Certificate: ${certificate}\n$&`,
    );
    expect(await post(request)).toEqual({ status: 400, text: expect.stringContaining('does not verify') });
    expect(await heldNow()).toEqual([held]);
  });

  it('stores a newer one, says what became of each, and then hands it out', async () => {
    const newer = await partner.crl(1);
    const { status, text } = await post(storage(newer, await partner.crl(2)));
    expect(status).toBe(200);
    expect(text).toMatch(
      /^The CRL of "CN=Partner CA" from \S+ is stored.\n.* is not stored: it is not newer.*\n$/,
    );
    expect(await heldNow()).toEqual([newer]);
  });
});
