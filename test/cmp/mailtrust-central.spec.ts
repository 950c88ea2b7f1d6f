// MailTrusT v2 §5.1.2, where the CA makes the key, and §5.2, revocation.
import { describe, expect, it } from 'vitest';
import * as der from '#pki/asn1/der.js';
import { readCertId } from '#pki/crmf/crmf.js';
import { decodeCertificate } from '#pki/x509/certificate.js';
import { keyUsage } from '#pki/x509/extension-builder.js';
import { formatName } from '#pki/x509/name.js';
import { DAY } from '#runtime/clock.js';
import { cmpClient } from '../support/cmp-client.js';
import {
  DONT_PUBLISH,
  fromPkcs8,
  NO_KEY,
  NO_PROOF,
  newRsaKey,
  openEncryptedValue,
  protocolEncrKey,
  spki,
  TRIPLE_DES,
} from '../support/cmp-crypto.js';
import { cmpMessage } from '../support/cmp-messages.js';
import { GRANTED, mailTrust, REJECTION } from '../support/mailtrust.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const { statusOf, stored } = cmpClient(gateway);
const { open, ask, confirm, expectHeader, signedWith, register, participant } = mailTrust(gateway);
const transportKey = newRsaKey(1024);
const central = (...controls: Buffer[]) => ({
  ...NO_KEY,
  subject: null,
  controls: [protocolEncrKey(transportKey), ...controls],
});
const keyIn = ({ responses }) => fromPkcs8(openEncryptedValue(responses[0].privateKey, transportKey).content);

describe('the initial request', () => {
  it('table 10: may leave out the template, but needs a protocolEncrKey', async () => {
    const token = await register('CN=Karl');
    const asking = (...fields: Buffer[]) =>
      open(
        (sent) => cmpMessage('ir', der.sequence(der.sequence(der.sequence(der.integer(0), ...fields))), sent),
        { token },
      );
    expect((await asking(der.sequence())).text).toContain('protocolEncrKey');
    expect(formatName((await asking(der.sequence(protocolEncrKey(transportKey)))).certificate.subject)).toBe(
      'CN=Karl',
    );
  });

  it('tables 11 and 12: the ip has the encrypted private key, which then signs the confirmation', async () => {
    const token = await register('CN=Lena');
    const answer = await ask('ir', { token }, central());
    await expectHeader(answer, { ref: token.ref });
    expect(answer).toMatchObject({
      type: 'ip',
      responses: [{ id: 0, status: GRANTED, encryptedCert: undefined }],
    });
    expect(openEncryptedValue(answer.responses[0].privateKey, transportKey).cipher).toBe(TRIPLE_DES);
    expect(spki(keyIn(answer))).toEqual(answer.certificate.publicKey.der);
    expect(await statusOf(answer.certificate)).toBe('unconfirmed');
    await confirm(answer, signedWith(keyIn(answer), answer.certificate));
    expect(await statusOf(answer.certificate)).toBe('active');
  });

  it('tables 11 and 12: with dontPublish the certificate is encrypted too, and a MAC may reject it', async () => {
    const token = await register('CN=Max');
    const answer = await ask('ir', { token }, central(DONT_PUBLISH));
    const certificate = decodeCertificate(
      openEncryptedValue(answer.responses[0].encryptedCert, transportKey).content,
    );
    expect([answer.certificate, certificate.publicKey.der]).toEqual([undefined, spki(keyIn(answer))]);
    await confirm(answer, { token }, REJECTION);
    expect(await statusOf(certificate)).toBe('revoked');
  });
});

describe('later requests', () => {
  it('table 13: a cr needs only the public key, without a proof', async () => {
    const { key, signed } = await participant('CN=Nora');
    const { certificate } = await ask('cr', signed, { subject: null, publicKey: spki(key), ...NO_PROOF });
    expect(certificate.publicKey.der).toEqual(spki(key));
    expect((await ask('cr', signed, central())).text).toContain('Send a kur');
  });

  it('table 14: the cp has no private key, and is encrypted only with dontPublish', async () => {
    const { key, signed } = await participant('CN=Otto');
    const asked = { subject: null, publicKey: spki(key), ...NO_PROOF };
    const answer = await ask('cr', signed, asked);
    await expectHeader(answer, { name: 'CN=Otto' });
    expect(answer).toMatchObject({
      type: 'cp',
      responses: [{ id: 0, status: GRANTED, encryptedCert: undefined, privateKey: undefined }],
    });
    const hidden = await ask('cr', signed, { ...asked, controls: central(DONT_PUBLISH).controls });
    const { content } = openEncryptedValue(hidden.responses[0].encryptedCert, transportKey);
    expect([hidden.certificate, decodeCertificate(content).publicKey.der]).toEqual([undefined, spki(key)]);
  });

  it('§5.1.2.3 and table 15: a kur gets a generated encryption key, whose renewal a signature confirms', async () => {
    const { signed, certificate: signing } = await participant('CN=Paula');
    const fresh = await ask('kur', signed, { ...central(), extensions: [keyUsage(['keyEncipherment'])] });
    await expectHeader(fresh, { name: 'CN=Paula' });
    expect([fresh.type, spki(keyIn(fresh))]).toEqual(['kup', fresh.certificate.publicKey.der]);
    await confirm(fresh, signed);

    const renewed = await ask('cr', signed, { subject: null, publicKey: spki(keyIn(fresh)), ...NO_PROOF });
    expect((await confirm(renewed, { sender: signed.sender })).type).toBe('error');
    await confirm(renewed, signed);
    for (const certificate of [signing, fresh.certificate, renewed.certificate])
      expect(await statusOf(certificate)).toBe('active');
    const stranger = await participant('CN=Paula');
    expect(
      (await ask('cr', stranger.signed, { subject: null, publicKey: spki(keyIn(fresh)), ...NO_PROOF })).type,
    ).toBe('error');
  });
});

describe('revocation', () => {
  const rr = (options, certDetails: Buffer, ...more: Buffer[]) =>
    open((sent) => cmpMessage('rr', der.sequence(der.sequence(certDetails, ...more)), sent), options);
  const bySerial = ({ serial }) => der.sequence(der.implicit(1, der.integer(serial)));
  const bySubject = ({ subject }, ...more: Buffer[]) => der.sequence(der.explicit(5, subject.der), ...more);
  const withRevocationSecret = (token) => ({ token: { ref: token.ref, secret: token.revocationSecret } });

  it('table 16: is signed, with the serial number alone, a reason and badSinceDate', async () => {
    const { signed, certificate } = await participant('CN=Quirin');
    const badSince = new Date(Math.floor(Date.now() / 1000 - 60) * 1000);
    await rr(signed, bySerial(certificate), der.flags([3]), der.generalizedTime(badSince));
    expect(await stored(certificate)).toMatchObject({
      status: 'revoked',
      revocationReason: 'affiliationChanged',
      invalidityDate: badSince,
    });
    expect((await rr(signed, bySerial(certificate))).failures).toEqual(['badCertId']);
  });

  it("table 16: is MACed with the revocation secret, and not with the initial key or another's secret", async () => {
    const [{ token, certificate }, other] = [await participant('CN=Rosa'), await participant('CN=Other')];
    expect((await rr({ token }, bySerial(certificate))).status).toBe(REJECTION);
    expect((await rr(withRevocationSecret(other.token), bySerial(certificate))).failures).toEqual([
      'badMessageCheck',
    ]);
    expect((await rr(other.signed, bySubject(certificate))).status).toBe(REJECTION);
    expect((await rr({}, bySerial(certificate))).status).toBe(REJECTION);
    expect((await ask('ir', withRevocationSecret(token), central())).failures).toEqual(['badMessageCheck']);
    expect(await statusOf(certificate)).toBe('active');
    await rr(withRevocationSecret(token), bySubject(certificate));
    expect(await statusOf(certificate)).toBe('revoked');
  });

  it('table 16: names the certificate by other fields only if exactly one fits', async () => {
    const [{ signed, certificate }, twin] = [await participant('CN=Sven'), await participant('CN=Sven')];
    expect(await rr(signed, bySubject(certificate))).toMatchObject({ type: 'rp', failures: ['badCertId'] });
    await rr(signed, bySubject(certificate, der.implicit(6, certificate.publicKey.der)));
    expect([await statusOf(certificate), await statusOf(twin.certificate)]).toEqual(['revoked', 'active']);
  });

  it('table 17: the rp is signed, and goes to the name or to the reference', async () => {
    const { signed, certificate } = await participant('CN=Tina');
    const answer = await rr(signed, bySerial(certificate));
    await expectHeader(answer, { name: 'CN=Tina' });
    expect(answer).toMatchObject({ type: 'rp', status: GRANTED, failures: [] });
    expect(readCertId(answer.content.children[1].inner('revCerts').children[0]).serial).toBe(
      certificate.serial,
    );

    const lost = await participant('CN=Uwe');
    await expectHeader(await rr(withRevocationSecret(lost.token), bySerial(lost.certificate)), {
      ref: lost.token.ref,
    });
    const refused = await rr(signed, bySubject(certificate, der.implicit(6, spki(transportKey))));
    await expectHeader(refused, { name: 'CN=Tina' });
    expect(refused).toMatchObject({ type: 'rp', status: REJECTION, failures: ['badCertId'] });
  });

  it('§3.2: needs a signature that is only mathematically right', async () => {
    const { signed, certificate } = await participant('CN=Vera');
    await rr(signed, bySerial(certificate), der.flags([6]));
    expect(await statusOf(certificate)).toBe('on-hold');
    gateway.clock.offset = 400 * DAY;
    await rr(signed, bySerial(certificate), der.flags([1]));
    expect(await statusOf(certificate)).toBe('revoked');
  });
});
