// MailTrusT v2 §5.1.1: the participant makes the key.
import { randomBytes } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { Certificates } from '#enrollment/certificates/certificates.js';
import * as der from '#pki/asn1/der.js';
import { createSigner } from '#pki/crypto/signature.js';
import { decodeCertificate } from '#pki/x509/certificate.js';
import { extension } from '#pki/x509/extension-builder.js';
import { keyUsagesIn } from '#pki/x509/extensions.js';
import { formatName } from '#pki/x509/name.js';
import { formatSerial } from '#pki/x509/serial.js';
import { cmpClient } from '../support/cmp-client.js';
import {
  byEncryptedCert,
  DONT_PUBLISH,
  NO_PROOF,
  newRsaKey,
  openEncryptedValue,
  protocolEncrKey,
  spki,
  TRIPLE_DES,
} from '../support/cmp-crypto.js';
import { IMPLICIT_CONFIRM, passwordMac, request } from '../support/cmp-messages.js';
import { GRANTED, mailTrust, REJECTION } from '../support/mailtrust.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const { send, statusOf, stored } = cmpClient(gateway);
const { ask, confirm, expectHeader, signedWith, register, participant } = mailTrust(gateway);
const [key, transportKey] = [newRsaKey(1024), newRsaKey(1024)];
const signing = (own = key) => ({ subject: null, signer: createSigner(own, 'sha1') });

function decrypted({ responses: [{ encryptedCert, certificate }] }, own) {
  expect(certificate).toBeUndefined();
  const opened = openEncryptedValue(encryptedCert, own);
  return {
    ...opened,
    certificate: decodeCertificate(opened.content),
    signer: passwordMac(opened.sessionKey),
  };
}

describe('table 4: the initial request', () => {
  it('needs no more than the reference, the MAC, the public key and its signature', async () => {
    const { certificate } = await ask('ir', { token: await register('CN=Anna') }, signing());
    expect([formatName(certificate.subject), certificate.publicKey.der]).toEqual(['CN=Anna', spki(key)]);
  });

  it('is MACed with an initial key, which works once and only for an ir', async () => {
    const { token, signed } = await participant('CN=Once');
    expect((await ask('ir', { token }, signing())).text).toContain('is used up');
    await expect(gateway.token({ profile: 'mailtrust', uses: 2 })).rejects.toThrow('works once');
    for (const [type, options] of [
      ['ir', signed],
      ['ir', {}],
      ['kur', { token: await register('CN=Once') }],
    ])
      expect(await ask(type, options, signing())).toMatchObject({
        type: 'error',
        failures: ['badMessageCheck'],
      });
  });

  it('holds one request, and a protocolEncrKey beside dontPublish', async () => {
    const token = await register('CN=Strict');
    expect((await ask('ir', { token }, signing(), { ...signing(), id: 1 })).text).toContain('one request');
    expect((await ask('ir', { token }, { ...signing(), controls: [DONT_PUBLISH] })).text).toContain(
      'protocolEncrKey',
    );
  });
});

describe('table 5: the answer to it', () => {
  it('is signed by the CA, names the reference, and says granted even with changes', async () => {
    const token = await register('CN=Berta');
    const answer = await ask('ir', { token }, { ...signing(), extensions: [extension('1.2.3.4', der.NULL)] });
    await expectHeader(answer, { ref: token.ref });
    expect(answer).toMatchObject({
      type: 'ip',
      responses: [{ id: 0, status: GRANTED, failures: [], encryptedCert: undefined }],
    });
    expect(answer.content.children).toHaveLength(1);
    expect(answer.certificate.publicKey.der).toEqual(spki(key));
  });

  it('rejects with one reason and no certifiedKeyPair', async () => {
    const token = await register('CN=Berta');
    const answer = await ask('ir', { token }, { ...signing(), publicKey: spki(transportKey) });
    await expectHeader(answer, { ref: token.ref });
    expect(answer.responses).toMatchObject([
      { id: 0, status: REJECTION, failures: ['badMessageCheck'], keyPair: undefined },
    ]);
  });

  it('encrypts a certificate that is not to be published to the protocolEncrKey', async () => {
    const controls = [DONT_PUBLISH, protocolEncrKey(transportKey)];
    const answer = await ask('ir', { token: await register('CN=Private') }, { ...signing(), controls });
    const { certificate, cipher, keyAlg } = decrypted(answer, transportKey);
    expect([cipher, keyAlg]).toEqual([TRIPLE_DES, '1.2.840.113549.1.1.1']);
    await confirm(answer, signedWith(key, certificate));
    const serial = formatSerial(certificate.serial);
    expect(await gateway.sql('SELECT status, publish FROM certificates WHERE serial = $1', [serial])).toEqual(
      [{ status: 'active', publish: false }],
    );
  });

  it.each([
    ['subsequentMessage', byEncryptedCert(key)],
    ['no proof', { publicKey: spki(key), ...NO_PROOF }],
  ])('encrypts the certificate of an encryption key with %s to that key', async (_, asked) => {
    const controls = [DONT_PUBLISH, protocolEncrKey(transportKey)];
    const { certificate } = decrypted(
      await ask('ir', { token: await register('CN=Enc') }, { subject: null, controls, ...asked }),
      key,
    );
    expect(keyUsagesIn(certificate.extensions)).toEqual(['keyEncipherment']);
  });

  it("echoes no long run of a stranger's bytes under the CA's key", async () => {
    const [sender, transactionId] = [`CN=${'n'.repeat(300)}`, randomBytes(100)];
    for (const options of [{}, { token: await register('CN=Echo') }]) {
      const { type, bytes } = await ask('ir', { sender, transactionId, ...options }, signing());
      expect([type, bytes.includes('n'.repeat(100)), bytes.includes(transactionId)]).toEqual([
        'error',
        false,
        false,
      ]);
    }
  });
});

describe('table 6: the confirmation of it', () => {
  const issued = async () => {
    const token = await register('CN=Clara');
    const answer = await ask('ir', { token, generalInfo: [IMPLICIT_CONFIRM] }, signing());
    return { token, answer, certificate: answer.certificate };
  };

  it.each([
    ['the new key under its name', ({ certificate }) => signedWith(key, certificate)],
    ['the new key under the reference', ({ token }) => ({ token, signer: createSigner(key, 'sha1') })],
    ['the initial key', ({ token }) => ({ token })],
  ])('is an ip protected with %s, and only then is the certificate active', async (_, protection) => {
    const context = await issued();
    expect(await statusOf(context.certificate)).toBe('unconfirmed');
    await confirm(context.answer, protection(context));
    expect(await statusOf(context.certificate)).toBe('active');
  });

  it('may reject', async () => {
    const { token, answer, certificate } = await issued();
    await confirm(answer, { token }, REJECTION);
    expect(await statusOf(certificate)).toBe('revoked');
  });

  it('counts only with the right key, transactionID, recipNonce, certReqId and body', async () => {
    const { answer, certificate } = await issued();
    const own = signedWith(key, certificate);
    const refusals = [
      await confirm(answer, signedWith(transportKey, certificate), REJECTION),
      await confirm(answer, (await participant('CN=Stranger')).signed, REJECTION),
      await confirm(answer, { ...own, transactionId: randomBytes(8) }),
      await confirm(answer, { ...own, recipNonce: randomBytes(16) }),
      await confirm(answer, own, GRANTED, 1),
      await confirm({ ...answer, type: 'kup' }, own),
    ];
    expect(refusals.map(({ type }) => type)).toEqual(Array(6).fill('error'));
    expect(await statusOf(certificate)).toBe('unconfirmed');
  });

  it('is not taken once the token is withdrawn', async () => {
    const { token, answer, certificate } = await issued();
    await gateway.sql('UPDATE tokens SET withdrawn_at = now() WHERE id = $1', [token.id]);
    expect((await confirm(answer, signedWith(key, certificate))).text).toContain('withdrawn');
  });

  it('must be MACed with the session key for an encryption key', async () => {
    const token = await register('CN=Dora');
    const answer = await ask('ir', { token }, { subject: null, ...byEncryptedCert(key) });
    const { certificate, signer } = decrypted(answer, key);
    expect((await confirm(answer, { token })).text).toContain('session key');
    expect(await statusOf(certificate)).toBe('unconfirmed');
    await confirm(answer, { token, signer });
    expect(await statusOf(certificate)).toBe('active');
  });
});

describe('renewal', () => {
  it('table 7: a signed cr brings the same key, and no other', async () => {
    const { key: own, signed, certificate: old } = await participant('CN=Emil');
    const { certificate } = await ask('cr', signed, signing(own));
    expect([certificate.subject.der, certificate.publicKey.der]).toEqual([
      old.subject.der,
      old.publicKey.der,
    ]);
    expect((await ask('cr', signed, signing(transportKey))).text).toContain('Send a kur');
  });

  it('table 8: the cp goes to the participant by name, encrypted if it is not to be published', async () => {
    const { key: own, signed } = await participant('CN=Frida');
    const answer = await ask('cr', signed, signing(own));
    await expectHeader(answer, { name: 'CN=Frida' });
    expect(answer).toMatchObject({
      type: 'cp',
      responses: [{ id: 0, status: GRANTED, encryptedCert: undefined }],
    });
    const hidden = await ask('cr', signed, {
      ...signing(own),
      controls: [DONT_PUBLISH, protocolEncrKey(transportKey)],
    });
    expect(decrypted(hidden, transportKey).certificate.publicKey.der).toEqual(spki(own));
  });

  it('table 9: a signed cp confirms a signing key', async () => {
    const { key: own, signed } = await participant('CN=Gustav');
    const answer = await ask('cr', signed, signing(own));
    await confirm(answer, signed);
    expect(await statusOf(answer.certificate)).toBe('active');
  });

  it('table 9: an encryption key is proven anew at each renewal, so the signing key alone gets nothing', async () => {
    const { signed } = await participant('CN=Hanna');
    const asked = { subject: null, publicKey: spki(key), ...NO_PROOF };
    for (const type of ['kur', 'cr'] as const) {
      const answer = await ask(type, signed, asked);
      const { certificate, signer } = decrypted(answer, key);
      expect(keyUsagesIn(certificate.extensions)).toEqual(['keyEncipherment']);
      expect((await confirm(answer, signed)).type).toBe('error');
      await confirm(answer, { sender: signed.sender, signer });
      expect(await statusOf(certificate)).toBe('active');
    }
  });
});

describe('a new key (§5.1.1.3)', () => {
  it('comes by kur and kup, and is confirmed with either key', async () => {
    const { key: own, signed } = await participant('CN=Ida');
    for (const [fresh, confirmer] of [
      [key, key],
      [transportKey, own],
    ]) {
      const answer = await ask('kur', signed, signing(fresh));
      await expectHeader(answer, { name: 'CN=Ida' });
      await confirm(answer, signedWith(confirmer, answer.certificate));
      expect([answer.type, await statusOf(answer.certificate)]).toEqual(['kup', 'active']);
    }
    expect((await ask('kur', signed, signing(own))).text).toContain('Send a cr');
  });

  it('is checked by the CA itself, even where an RA asks', async () => {
    const { signed, certificate } = await participant('CN=RA');
    await gateway
      .get(Certificates)
      .setRaProfiles('test', { serial: formatSerial(certificate.serial) }, ['mailtrust']);
    const vouched = await ask('cr', signed, { subject: 'CN=Jana', proof: () => der.implicit(0, der.NULL) });
    expect(vouched.text).toContain('checks possession itself');
    const unproven = { subject: 'CN=Jana', proof: () => der.implicit(0, der.NULL) };
    const elsewhere = await send(request('cr', { pvno: 1, ...signed }, unproven), '/cmp/legacy');
    expect(elsewhere.text).toContain('checks possession itself');
    const answer = await ask('kur', signed, { ...signing(), subject: 'CN=Jana' });
    expect((await stored(answer.certificate)).subject).toBe('CN=Jana');
  });

  it("stays encrypted when an RA's request is repeated at another profile's address", async () => {
    const { signed, certificate } = await participant('CN=Second RA');
    await gateway
      .get(Certificates)
      .setRaProfiles('test', { serial: formatSerial(certificate.serial) }, ['mailtrust']);
    const controls = [DONT_PUBLISH, protocolEncrKey(transportKey)];
    const message = await request(
      'cr',
      { pvno: 1, ...signed },
      { ...signing(), subject: 'CN=Kurt', controls },
    );
    const first = decrypted(await send(message, '/cmp/mailtrust'), transportKey);
    const again = decrypted(await send(message, '/cmp/legacy'), transportKey);
    expect(again.certificate.der).toEqual(first.certificate.der);
  });
});
