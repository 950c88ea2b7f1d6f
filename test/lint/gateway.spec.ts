// The lint step on every way to an issuer.
import { X509Certificate } from 'node:crypto';
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { DeferredIssuance } from '#enrollment/issuance/deferred-issuance.js';
import { unsealRequest, sealRequest } from '#enrollment/issuance/request-rows.js';
import { Requests } from '#enrollment/requests.js';
import { IssuerStore } from '#issuers/issuer-store.js';
import { IssuerUnavailable, type Order } from '#issuers/issuer.js';
import { Issuers } from '#issuers/issuers.js';
import { LocalCas } from '#issuers/local-cas.js';
import { CentralIssuance } from '#modules/ca-operations/central-issuance.js';
import { Status } from '#modules/protocols/cmp/format/status.js';
import * as der from '#pki/asn1/der.js';
import { Tag } from '#pki/asn1/tags.js';
import { keyFingerprint, decodePublicKey, publicKeyOf } from '#pki/crypto/public-key.js';
import { createSigner } from '#pki/crypto/signature.js';
import { buildCertificate, type CertificateContent } from '#pki/x509/certificate-builder.js';
import { encodeExtensions, extension } from '#pki/x509/extension-builder.js';
import { ExtensionId } from '#pki/x509/extensions.js';
import { COMMON_NAME } from '#pki/x509/name-attributes.js';
import { parseName } from '#pki/x509/name-parser.js';
import { decodeName } from '#pki/x509/name.js';
import { randomSerial } from '#pki/x509/serial.js';
import { DAY, HOUR, MINUTE } from '#runtime/clock.js';
import { Ledger } from '#store/ledger.js';
import { Vault } from '#store/vault.js';
import { Party } from '../ca-operations/foreign-pki.js';
import { CmcClient } from '../support/cmc-messages.js';
import { asHolder, cmpClient } from '../support/cmp-client.js';
import { newEcKey } from '../support/cmp-crypto.js';
import { certStatus } from '../support/cmp-messages.js';
import { useGateway } from '../support/test-gateway.js';
import {
  attribute,
  commonName,
  compressed,
  hex,
  keyInfo,
  nameFrom,
  newRsaKey,
  paddedModulus,
  raw,
  rawCrmf,
  rawPkcs10,
  type RawRequest,
} from './encodings.js';

const gateway = useGateway();
const cmc = new CmcClient(gateway);
const cmp = cmpClient(gateway);

const LATIN1 = commonName(raw(Tag.utf8String, 'Müller'));
const TELETEX = commonName(raw(Tag.t61String, 'Müller'));
const UTF8 = commonName(der.utf8String('Müller'));

async function enroll(parts: Partial<RawRequest>, profile = 'default') {
  const request = { key: newEcKey(), ...parts };
  const answer = await cmp.send(rawCrmf(request, { token: await gateway.token({ profile }) }));
  return { ...answer, key: request.key };
}

function advance(milliseconds: number) {
  gateway.clock.offset += milliseconds;
  onTestFinished(() => void (gateway.clock.offset = 0));
}

describe('a request', () => {
  it.each([
    [
      'invalid UTF-8',
      LATIN1,
      'The attribute CN of the subject holds bytes that are not valid in its UTF8String.',
    ],
    ['an empty common name', commonName(der.utf8String('')), 'subject'],
    ['a blank common name', commonName(der.utf8String(' ')), 'The subject holds no text'],
  ])('with %s is refused, and does not wait', async (_, subject, words) => {
    for (const password of [(await gateway.token()).secret, undefined]) {
      const { verdicts, text } = await cmc.send(rawPkcs10({ key: newEcKey(), subject }, password));
      expect([verdicts, text]).toEqual([['1 failed badRequest'], expect.stringContaining(words)]);
    }
  });

  it('is reported as modified exactly where it was repaired', async () => {
    const rsa = newRsaKey();
    const answers = [
      await enroll({ subject: UTF8, key: rsa }),
      await enroll({ subject: TELETEX }),
      await enroll({ key: rsa, publicKey: paddedModulus(publicKeyOf(rsa), 0) }),
    ];
    expect(answers.map(({ status }) => status)).toEqual([
      Status.accepted,
      Status.grantedWithMods,
      Status.grantedWithMods,
    ]);
    expect([answers[1].certificate.subject.der, answers[2].certificate.publicKey.der]).toEqual([
      UTF8,
      publicKeyOf(rsa).der,
    ]);
  });

  it("does not reach the CA's own name by way of an empty value", async () => {
    const { subject } = (await gateway.get(Issuers).get('default')).current.certificate;
    const own = attribute(COMMON_NAME, der.utf8String(subject.rdns[0][0].value));
    const { text } = await enroll({ subject: nameFrom([attribute('2.5.4.10', der.utf8String(''))], [own]) });
    expect(text).toContain('the CA itself');
  });

  it('for a key that anyone can sign with is refused, even from an RA', async () => {
    const publicKey = keyInfo('1.3.101.112', undefined, Buffer.concat([Buffer.of(1), Buffer.alloc(31)]));
    const token = await gateway.token({ ra: [] });
    const { text } = await cmp.send(rawCrmf({ key: newEcKey(), publicKey }, { token, raVerified: true }));
    expect(text).toContain('small order');
  });

  it('that was admitted without lint meets it before its approval', async () => {
    await gateway.profile({ name: 'earlier', keepEncoding: true });
    const ids = [];
    for (const subject of [LATIN1, TELETEX]) {
      const { statuses } = await cmc.send(rawPkcs10({ key: newEcKey(), subject }), '/cmc/earlier');
      ids.push(statuses[0].pending!.token.toString());
    }
    await gateway.profile({ name: 'earlier' });
    expect((await gateway.get(Requests).show(ids[0])).obstacle).toContain('UTF8String');
    await expect(gateway.approve(ids[0])).rejects.toThrow('UTF8String');
    expect(await gateway.approve(ids[1])).toMatchObject({ status: 'issued', modified: true });
  });

  it("of an operator is linted too, and so is a new CA's name", async () => {
    const subject = decodeName(LATIN1);
    await expect(gateway.get(CentralIssuance).issue('test', { subject, key: 'P-256' })).rejects.toThrow(
      'UTF8String',
    );
    await expect(gateway.get(LocalCas).create('test', 'odd', { subject })).rejects.toThrow('UTF8String');
  });
});

describe('a compressed point', () => {
  function newRequest(name: string) {
    const key = newEcKey();
    return { key, publicKey: compressed(publicKeyOf(key)), subject: parseName(`CN=${name}`).der };
  }

  it("matches its token's fingerprint, is certified in full, and is repeated", async () => {
    const request = newRequest('registered');
    await gateway.token({
      subject: 'CN=registered',
      keyFingerprint: keyFingerprint(decodePublicKey(request.publicKey)),
    });
    const message = await rawPkcs10(request);
    const [first, again] = [await cmc.send(message), await cmc.send(message)].map(
      ({ signed }) => signed.certificates[0],
    );
    expect(new X509Certificate(first.der).checkPrivateKey(request.key)).toBe(true);
    expect([first.publicKey.der, again.der]).toEqual([publicKeyOf(request.key).der, first.der]);
  });

  it('polls and confirms under its own signature', async () => {
    const request = newRequest('waiting');
    const signer = createSigner(request.key);
    const waiting = await cmp.send(rawCrmf(request, { signer, generalInfo: [] }));
    await gateway.approve((await cmp.requestOf('CN=waiting')).id);
    const { certificate, next } = await cmp.pollReq({ signer, ...waiting.next }, 0);
    await cmp.certConf({ signer, ...next }, certStatus(certificate.der));
    expect(await cmp.statusOf(certificate)).toBe('active');
  });

  it('renews without enclosing its certificate, and is revoked by its description', async () => {
    const request = newRequest('renewing');
    const { certificate } = await enroll(request);
    const holder = { ...asHolder(certificate, request.key), extraCerts: [] };
    const renewed = (await cmp.send(rawCrmf(request, { ...holder, type: 'kur' }))).certificate;
    expect(renewed.publicKey.der).toEqual(certificate.publicKey.der);

    const other = newRequest('described');
    const described = (await enroll(other)).certificate;
    await cmp.rr(
      asHolder(described, other.key),
      der.sequence(der.explicit(5, other.subject), der.implicit(6, other.publicKey)),
    );
    expect(await cmp.statusOf(described)).toBe('revoked');
  });

  it('counts as the same key where a renewal needs a new one', async () => {
    await gateway.profile({ name: 'fresh', renewal: { requireNewKey: true } });
    const request = newRequest('fresh');
    const { certificate } = await enroll(request, 'fresh');
    const { text } = await cmp.send(rawCrmf(request, { ...asHolder(certificate, request.key), type: 'kur' }));
    expect(text).toContain('new key');
  });
});

describe('a profile', () => {
  it('with keepEncoding certifies the bytes, and their holder renews without it where the meaning is certain', async () => {
    await gateway.profile({ name: 'keeping', keepEncoding: true });
    const withEmpty = nameFrom(
      [attribute('2.5.4.8', der.printableString(''))],
      [attribute(COMMON_NAME, der.utf8String('Müller'))],
    );
    const holders = [];
    for (const subject of [TELETEX, withEmpty, LATIN1]) {
      const key = newEcKey();
      const publicKey = compressed(publicKeyOf(key));
      const { certificate, status } = await enroll({ key, publicKey, subject }, 'keeping');
      expect([status, certificate.subject.der, certificate.publicKey.der]).toEqual([
        Status.accepted,
        subject,
        publicKey,
      ]);
      holders.push({ certificate, key });
    }

    await gateway.profile({ name: 'keeping' });
    async function renew({ certificate, key }, subject: Buffer) {
      const answer = await cmp.send(
        rawCrmf({ key, subject }, { ...asHolder(certificate, key), type: 'kur' }),
      );
      return { ...answer, key };
    }
    for (const holder of holders.slice(0, 2)) {
      expect((await renew(holder, der.sequence())).certificate.subject.der).toEqual(UTF8);
      // The client goes on sending the name that it was set up with.
      const renewed = await renew(holder, holder.certificate.subject.der);
      expect((await renew(renewed, holder.certificate.subject.der)).certificate.subject.der).toEqual(UTF8);
    }
    expect((await renew(holders[2], LATIN1)).text).toContain('UTF8String');
    expect((await renew(holders[2], UTF8)).certificate.subject.der).toEqual(UTF8);
  });

  it('for CAs keeps or refuses a subject, which must match what that CA has signed', async () => {
    await gateway.profile({ name: 'sub-ca', ca: {} });
    for (const subject of [TELETEX, commonName(der.printableString('R&D CA'))])
      expect((await enroll({ subject }, 'sub-ca')).certificate.subject.der).toEqual(subject);
    expect((await enroll({ subject: commonName(raw(Tag.visibleString, 'CA')) }, 'sub-ca')).text).toContain(
      "a CA's name is not repaired",
    );
    expect((await enroll({ subject: commonName(der.utf8String(' ')) }, 'sub-ca')).text).toContain(
      'must hold text',
    );
  });

  it('for X.509 v1 keeps a TeletexString', async () => {
    expect((await enroll({ subject: TELETEX }, 'pem')).certificate.subject.der).toEqual(TELETEX);
  });

  it('gets no extension signed twice, nor an unreadable one', async () => {
    const access = ExtensionId.authorityInfoAccess;
    const add = [{ id: '1.2.3.4', value: '0500' }];
    await gateway.profile({
      name: 'copying',
      extensions: { copy: [access, '1.2.3.4'], add: [...add, ...add] },
    });
    const asking = (value: Buffer) =>
      enroll(
        { extensions: encodeExtensions([extension(access, value), extension('1.2.3.4', der.integer(1))]) },
        'copying',
      );
    const own = der.sequence(attribute('1.3.6.1.5.5.7.48.1', raw(0x86, 'http://example.com')));
    const { extensions } = (await asking(own)).certificate;
    expect(extensions.filter(({ id }) => [access, '1.2.3.4'].includes(id)).map(({ value }) => value)).toEqual(
      [der.NULL, own],
    );
    expect((await asking(hex('3003020101'))).text).toContain('The extension authorityInfoAccess');

    await gateway.profile({
      name: 'copying',
      extensions: { add: [...add, { id: '1.2.3.4', value: '020101' }] },
    });
    expect((await enroll({}, 'copying')).text).toContain('The extension 1.2.3.4 would stand twice');
  });
});

it('a CA signs nothing once it has expired, though a certificate begins some minutes back', async () => {
  await gateway.get(LocalCas).create('test', 'brief', { validity: HOUR });
  await gateway.profile({ name: 'brief', issuer: 'brief' });
  expect((await enroll({}, 'brief')).status).toBe(Status.accepted);
  advance(HOUR + MINUTE);
  expect((await enroll({}, 'brief')).text).toContain('has expired');
});

describe("an extension's issuer", () => {
  const orders: Order[] = [];
  let change: (content: CertificateContent) => Partial<CertificateContent>;

  beforeAll(async () => {
    const ca = await Party.root('CN=Elsewhere');
    gateway.get(Issuers).addKind({
      kind: 'elsewhere',
      open: ({ name, keys, current }) => ({
        ...{ name, keys, current, kind: 'elsewhere', isLocal: false },
        async issue(order) {
          const [content, serial] = [{ ...order.content, ...change(order.content) }, randomSerial()];
          orders.push(order);
          const bytes = await buildCertificate(content, serial, ca.certificate.subject, createSigner(ca.key));
          return { kind: 'issued', keyId: current.id, der: bytes, serial, content };
        },
      }),
    });
    const store = gateway.get(IssuerStore);
    await gateway.get(Ledger).write(async (writing) => {
      await store.addIssuer(writing, 'test', 'elsewhere', 'elsewhere');
      await store.addKey(writing, 'test', 'elsewhere', { chain: [ca.certificate.der], digest: 'sha256' });
    });
    await gateway.profile({ name: 'elsewhere', issuer: 'elsewhere', validity: '1d' });
  });

  it('is given the repaired content', async () => {
    change = () => ({});
    expect((await enroll({ subject: TELETEX }, 'elsewhere')).status).toBe(Status.grantedWithMods);
    expect(orders.at(-1).content.subject.der).toEqual(UTF8);
  });

  it.each<[string, typeof change, string]>([
    ['that has expired', () => ({ notAfter: new Date(Date.now() - MINUTE) }), 'already expired'],
    [
      'with an extension twice',
      ({ extensions }) => ({ extensions: [...extensions, ...extensions] }),
      'twice',
    ],
    ['with invalid UTF-8', () => ({ subject: decodeName(LATIN1) }), 'UTF8String'],
  ])('has a certificate %s rejected', async (_, spoil, words) => {
    change = spoil;
    expect(await enroll({}, 'elsewhere')).toMatchObject({
      certificate: undefined,
      text: expect.stringContaining(words),
    });
  });

  /** Leaves an order in the database. `finish` has it tried until it is settled. */
  async function whileAway(name: string) {
    change = () => {
      throw new IssuerUnavailable('away');
    };
    const { status } = await enroll({ subject: parseName(`CN=${name}`).der }, 'elsewhere');
    expect(status).toBe(Status.waiting);
    const row = await cmp.requestOf(`CN=${name}`);
    async function finish() {
      change = () => ({});
      const attempt = async () => (await gateway.get(DeferredIssuance).attempt(row.id, 'late')).status;
      await expect.poll(attempt, { timeout: 20_000 }).not.toBe('approved');
      const { message } = await gateway.get(Requests).show(row.id);
      return { message, given: orders.find(({ id }) => id === row.id) };
    }
    return { row, finish };
  }

  it('is not given an order whose validity ended while it was away', async () => {
    const { finish } = await whileAway('late');
    advance(2 * DAY);
    expect(await finish()).toEqual({ message: expect.stringContaining('ended while the request waited') });
  });

  it('is given an order that was stored without lint only after it', async () => {
    async function storedWith(name: string, subject: Buffer) {
      const { row, finish } = await whileAway(name);
      const unsealed = unsealRequest(gateway.get(Vault), row);
      const order = {
        ...unsealed.order,
        content: { ...unsealed.order.content, subject: decodeName(subject) },
      };
      const sealed = sealRequest(gateway.get(Vault), row.id, { ...unsealed, order });
      await gateway.sql('UPDATE requests SET sealed = $1 WHERE id = $2', [sealed, row.id]);
      return finish();
    }
    expect((await storedWith('repairable', TELETEX)).given.content.subject.der).toEqual(UTF8);
    expect(await storedWith('unreadable', LATIN1)).toEqual({
      message: expect.stringContaining('UTF8String'),
    });
  });
});
