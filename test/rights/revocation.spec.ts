// What a revocation may say and do beyond its one certificate.
import { describe, expect, it } from 'vitest';
import * as der from '#pki/asn1/der.js';
import { parseName } from '#pki/x509/name-parser.js';
import { CmcClient, pkcs10 } from '../support/cmc-messages.js';
import { byEncryptedCert, newEcKey, newRsaKey, spki } from '../support/cmp-crypto.js';
import { cmpMessage, IMPLICIT_CONFIRM, passwordMac, request } from '../support/cmp-messages.js';
import { useGateway } from '../support/test-gateway.js';
import { inTheClear, rightsClient } from './support.js';

const gateway = useGateway();
const { ask, enroll, passphrase, renew, revoke, revokeAsOperator, rr, send, statusOf, stored } =
  rightsClient(gateway);
const KEY_COMPROMISE = der.flags([1]);
const isBarred = async (key) =>
  /revoked as compromised/.test((await ask('ir', { token: await gateway.token() }, { key })).text);

describe('a key is barred', () => {
  it('not by a holder that has asked for an encrypted certificate for it', async () => {
    const key = newRsaKey();
    const [stranger, { signed }] = [await enroll('CN=stranger', { key }), await enroll('CN=mallory')];
    const concealed = await send(request('cr', signed, { subject: 'CN=mallory', ...byEncryptedCert(key) }));
    expect(concealed.responses[0].encryptedCert).toBeDefined();
    const described = der.sequence(der.explicit(5, parseName('CN=mallory').der), der.implicit(6, spki(key)));
    expect((await rr(signed, described, KEY_COMPROMISE)).status).toBe(0);
    expect((await renew(stranger.signed, stranger.certificate, { key })).status).toBe(0);
  });

  it('not by a token that sends a copy of its PKCS#10 request, and then the revocation secret', async () => {
    const key = newEcKey();
    const token = await gateway.token({ revocationSecret: true });
    const { certificate } = await send(
      cmpMessage('p10cr', await pkcs10(key), { token, generalInfo: [IMPLICIT_CONFIRM] }),
    );
    await revoke({ signer: passwordMac(token.revocationSecret) }, certificate, 'keyCompromise');
    expect((await stored(certificate)).revocationReason).toBe('keyCompromise');
    expect(await isBarred(key)).toBe(false);
  });

  it('not by an RA or a renewal with another key, but by an operator afterwards', async () => {
    const [first, second] = [await enroll('CN=first'), await enroll('CN=second')];
    await revoke({ token: await gateway.token({ ra: [] }) }, first.certificate, 'keyCompromise');
    await revoke(
      (await renew(second.signed, second.certificate)).signed,
      second.certificate,
      'keyCompromise',
    );
    expect([await statusOf(first.certificate), await statusOf(second.certificate)]).toEqual([
      'revoked',
      'revoked',
    ]);
    expect([await isBarred(first.key), await isBarred(second.key)]).toEqual([false, false]);

    await revokeAsOperator(first.certificate, 'keyCompromise');
    expect(await isBarred(first.key)).toBe(true);
    await expect(revokeAsOperator(first.certificate, 'keyCompromise')).rejects.toThrow('already revoked');
  });

  it('by its own signature', async () => {
    const { signed, certificate, key } = await enroll('CN=honest');
    await revoke(signed, certificate, 'keyCompromise');
    expect(await isBarred(key)).toBe(true);
  });
});

describe('the reason', () => {
  it.each(['cACompromise', 'aACompromise'])(
    '%s of an end entity is listed as keyCompromise',
    async (reason) => {
      const [own, byRa] = [await enroll('CN=own'), await enroll('CN=by RA')];
      await revoke(own.signed, own.certificate, reason);
      await revoke({ token: await gateway.token({ ra: [] }) }, byRa.certificate, reason);
      for (const { certificate } of [own, byRa])
        expect((await stored(certificate)).revocationReason).toBe('keyCompromise');
      expect(await gateway.crlText()).not.toMatch(/[CA]A Compromise/);
    },
  );

  it("cACompromise stands for a CA's certificate", async () => {
    await gateway.profile({ name: 'sub-ca', ca: {} });
    const { signed, certificate } = await enroll('CN=Plant CA', { profile: 'sub-ca' });
    await revoke(signed, certificate, 'cACompromise');
    expect((await stored(certificate)).revocationReason).toBe('cACompromise');
  });
});

it("an rr with one certificate's serial number and another's subject or key revokes neither", async () => {
  const [named, other] = [await enroll('CN=named'), await enroll('CN=other')];
  const ra = { token: await gateway.token({ ra: [] }) };
  const details = (withSubject, withKey) =>
    der.sequence(
      der.implicit(1, der.integer(named.certificate.serial)),
      der.explicit(3, named.certificate.issuer.der),
      der.explicit(5, withSubject.certificate.subject.der),
      der.implicit(6, spki(withKey.key)),
    );
  for (const mixed of [details(other, other), details(named, other), details(other, named)])
    expect((await rr(ra, mixed)).failures).toEqual(['badCertId']);
  expect([await statusOf(named.certificate), await statusOf(other.certificate)]).toEqual([
    'active',
    'active',
  ]);
  expect((await rr(ra, details(named, named))).status).toBe(0);
});

describe('a revocation secret', () => {
  const cmc = new CmcClient(gateway);
  async function fleet(revocationSecret: string | true = true) {
    const token = await gateway.token({ uses: 9, revocationSecret });
    const [a, b] = [await ask('ir', { token }), await ask('ir', { token })];
    return { token, secret: token.revocationSecret, a, b };
  }

  it('that was sent in the clear revokes no renewal and no other device, in any protocol', async () => {
    const { token, secret, a, b } = await fleet();
    const renewal = await renew(a.signed, a.certificate);
    const message = await inTheClear(secret, a.certificate);
    expect((await cmc.send(message)).verdicts).toEqual(['1001 success']);

    const later = [await renew(b.signed, b.certificate), await ask('ir', { token })];
    for (const { certificate } of [renewal, b, ...later]) {
      expect((await cmc.send(inTheClear(secret, certificate))).text).toContain('sent in the clear');
      expect((await revoke({ signer: passwordMac(secret) }, certificate)).failures).toEqual([
        'notAuthorized',
      ]);
      const replacing = { signer: passwordMac(secret), generalInfo: [await passphrase('a new passphrase')] };
      await revoke(replacing, certificate);
      await revoke({ signer: passwordMac('a new passphrase') }, certificate);
      expect(await statusOf(certificate)).toBe('active');
    }
    expect((await cmc.send(message)).verdicts).toEqual(['1001 success']);
  });

  it('counts for every certificate that the one message names', async () => {
    const { secret, a, b } = await fleet();
    expect((await cmc.send(inTheClear(secret, a.certificate, b.certificate))).verdicts).toEqual([
      '1001 success',
      '1002 success',
    ]);
  });

  it('is not spent by a MAC under it', async () => {
    const { secret, a, b } = await fleet();
    for (const { certificate } of [a, b])
      expect((await revoke({ signer: passwordMac(secret) }, certificate)).status).toBe(0);
  });

  it('counts again for what it is chosen for anew, and only for that', async () => {
    const spent = await fleet('the same words');
    await cmc.send(inTheClear('the same words', spent.a.certificate));
    const { a } = await fleet('the same words');
    expect((await revoke({ signer: passwordMac('the same words') }, spent.b.certificate)).status).toBe(2);
    expect((await revoke({ signer: passwordMac('the same words') }, a.certificate)).status).toBe(0);
  });
});
