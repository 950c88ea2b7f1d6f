// RFC 2510 (pvno 1), what RFC 9810 adds (pvno 3), and negotiation.
import { createHash, generateKeyPairSync, randomBytes } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { Dispatcher } from '#dispatch/dispatcher.js';
import { BODY_TYPES } from '#modules/protocols/cmp/format/message.js';
import { FAILURES } from '#modules/protocols/cmp/format/status.js';
import * as der from '#pki/asn1/der.js';
import { encodeDigestAlgorithm } from '#pki/crypto/digest.js';
import { createSigner } from '#pki/crypto/signature.js';
import { decodeCertificate } from '#pki/x509/certificate.js';
import { basicConstraints } from '#pki/x509/extension-builder.js';
import { newId } from '#runtime/ids.js';
import { certDetails, cmpClient } from '../support/cmp-client.js';
import {
  byEncryptedCert,
  NO_PROOF,
  newRsaKey,
  openEncryptedValue,
  TRIPLE_DES,
} from '../support/cmp-crypto.js';
import {
  certStatus,
  cmpMessage,
  IMPLICIT_CONFIRM,
  ir,
  passwordMac,
  readAnswer,
  typeAndValue,
} from '../support/cmp-messages.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const { send, stored, statusOf, certConf, pollReq, rr, enroll, requestOf } = cmpClient(gateway);
const conf = (options) => send(cmpMessage('pkiconf', der.NULL, { pvno: 1, ...options }));
const [first, second] = [newRsaKey(1024), newRsaKey(1024)];

describe('version 1', () => {
  it('is answered in version 1 and confirmed by conf, which ends the transaction', async () => {
    const options = { pvno: 1, token: await gateway.token(), senderNonce: randomBytes(20) };
    const { header, next, certificate, isMaced } = await send(
      ir({ ...options, generalInfo: [IMPLICIT_CONFIRM] }),
    );
    expect([header.pvno, header.generalInfo, isMaced]).toEqual([1, [], true]);
    expect(await statusOf(certificate)).toBe('unconfirmed');
    // Entrust uses the request's senderNonce again.
    const message = await cmpMessage('pkiconf', der.NULL, { ...options, ...next });
    const reply = await gateway
      .get(Dispatcher)
      .dispatch(message, { exchangeId: newId(), transport: 'test', peer: 'test' });
    expect([reply.isFinal, readAnswer(reply.bytes).type]).toEqual([true, 'pkiconf']);
    expect(await statusOf(certificate)).toBe('active');
  });

  it('takes no conf from another token, without protection or without the nonce', async () => {
    const token = await gateway.token();
    const { next, certificate } = await send(ir({ pvno: 1, token }));
    for (const change of [{ token: await gateway.token() }, {}, { token, recipNonce: randomBytes(16) }])
      expect((await conf({ ...next, ...change })).type).toBe('error');
    expect(await statusOf(certificate)).toBe('unconfirmed');
  });

  it('has neither certConf nor pollReq, and collects a late certificate by asking again', async () => {
    await gateway.profile({ name: 'vetted', approvals: 1 });
    const token = await gateway.token({ profile: 'vetted' });
    const message = await ir({ pvno: 1, token }, { subject: 'CN=late' });
    const waiting = await send(message);
    expect(waiting.status).toBe(3);
    const refused = { failures: ['badRequest'], text: expect.stringContaining('CMP version 1 has no') };
    expect(await pollReq({ pvno: 1, token, ...waiting.next }, 0)).toMatchObject(refused);
    await gateway.approve((await requestOf('CN=late')).id);
    const { next, certificate } = await send(message);
    expect(await certConf({ pvno: 1, token, ...next }, certStatus(certificate.der))).toMatchObject(refused);
    // This answered an ip without a certificate.
    await conf({ token, ...waiting.next });
    expect(await statusOf(certificate)).toBe('unconfirmed');
    await conf({ token, ...next });
    expect(await statusOf(certificate)).toBe('active');
  });

  it('gets only the failInfo bits 0 to 9', async () => {
    const token = await gateway.token({ subject: 'CN=device' });
    const answers = [
      await send(ir({ pvno: 1, token }, { subject: 'CN=other' })),
      await send(ir({ pvno: 1, token }, { extensions: [basicConstraints(true)] })),
      await send(ir({ pvno: 1, token }, NO_PROOF)),
      await send(ir({ pvno: 1, token: { ...token, secret: 'guess' } })),
    ];
    expect(answers.map(({ header, failures }) => [header.pvno, ...failures])).toEqual([
      [1, 'badRequest'],
      [1, 'badRequest'],
      [1, FAILURES[9]],
      [1, 'badMessageCheck'],
    ]);
  });

  it('revokes with ReasonFlags and badSinceDate', async () => {
    const { certificate, signed } = await enroll('CN=flags');
    const badSince = new Date(Math.floor(Date.now() / 1000 - 60) * 1000);
    const answer = await rr(
      { pvno: 1, ...signed },
      certDetails(certificate),
      der.flags([1, 4]),
      der.generalizedTime(badSince),
    );
    expect([answer.type, answer.status]).toEqual(['rp', 0]);
    expect(await stored(certificate)).toMatchObject({
      revocationReason: 'keyCompromise',
      invalidityDate: badSince,
    });
  });

  it('proves encryption keys by a MAC under their session keys, and in no other way', async () => {
    const token = await gateway.token({ profile: 'legacy', uses: 2 });
    const subject = 'CN=indirect';
    const { next, responses } = await send(
      ir(
        { pvno: 1, token },
        { subject, ...byEncryptedCert(first) },
        { id: 1, subject, ...byEncryptedCert(second) },
      ),
    );
    const opened = [first, second].map((key, index) =>
      openEncryptedValue(responses[index].encryptedCert, key),
    );
    const statuses = () => Promise.all(opened.map(({ content }) => statusOf(decodeCertificate(content))));
    expect(opened.map(({ cipher }) => cipher)).toEqual([TRIPLE_DES, TRIPLE_DES]);
    expect((await requestOf(subject)).algorithms).toContain('3des');

    expect((await conf({ token, ...next })).failures).toEqual(['badPOP']);
    expect((await conf({ token, ...next, pvno: 2 })).failures).toEqual(['badPOP']);
    const keys = opened.map(({ sessionKey }) => sessionKey);
    expect((await conf({ token, ...next, signer: passwordMac(keys[0]) })).failures).toEqual([
      'badMessageCheck',
    ]);
    expect(await statuses()).toEqual(['unconfirmed', 'unconfirmed']);
    expect((await conf({ token, ...next, signer: passwordMac(Buffer.concat(keys)) })).type).toBe('pkiconf');
    expect(await statuses()).toEqual(['active', 'active']);
  });

  it('takes the mandatory DSA with SHA-1 under the legacy profile, for proof and protection', async () => {
    const { privateKey } = generateKeyPairSync('dsa', { modulusLength: 1024, divisorLength: 160 });
    const [signer, token] = [createSigner(privateKey, 'sha1'), await gateway.token({ profile: 'legacy' })];
    const { certificate, next } = await send(ir({ pvno: 1, token }, { signer, subject: 'CN=dsa' }));
    await conf({ token, ...next });
    expect((await rr({ pvno: 1, signer, sender: 'CN=dsa' }, certDetails(certificate))).status).toBe(0);
  });

  it('has one message in nested', async () => {
    const ra = { pvno: 1, token: await gateway.token({ ra: [], uses: 9 }) };
    const { type, content } = await send(cmpMessage('nested', await ir({ pvno: 1 }), ra));
    expect(type).toBe('nested');
    expect(readAnswer(content.bytes)).toMatchObject({ type: 'ip', status: 0, header: { pvno: 1 } });
    const two = der.sequence(await ir({ pvno: 1 }), await ir({ pvno: 1 }));
    expect((await send(cmpMessage('nested', two, ra))).failures).toEqual(['badDataFormat']);
  });
});

describe('version 3', () => {
  it('confirms with hashAlg, also where the request was of version 2', async () => {
    const token = await gateway.token();
    const { next, certificate } = await send(ir({ token }));
    const withHash = (hash: string) =>
      der.sequence(
        der.octetString(createHash(hash).update(certificate.der).digest()),
        der.integer(0),
        der.explicit(0, encodeDigestAlgorithm('sha512')),
      );
    expect((await certConf({ pvno: 3, token, ...next }, withHash('sha256'))).failures).toEqual(['badCertId']);
    expect((await certConf({ pvno: 3, token, ...next }, withHash('sha512'))).header.pvno).toBe(3);
    expect(await statusOf(certificate)).toBe('active');
  });

  it('polls for the whole response with certReqId -1', async () => {
    await gateway.profile({ name: 'vetted', approvals: 1 });
    const options = { pvno: 3, token: await gateway.token({ profile: 'vetted', uses: 2 }) };
    const { next } = await send(ir(options, { subject: 'CN=whole-0' }, { id: 1, subject: 'CN=whole-1' }));
    await gateway.approve((await requestOf('CN=whole-0')).id);
    const polled = await pollReq({ ...options, ...next }, -1);
    expect([polled.type, polled.content.children[0].children[0].number('id')]).toEqual(['pollRep', -1]);
    await gateway.approve((await requestOf('CN=whole-1')).id);
    expect((await pollReq({ ...options, ...next }, -1)).responses).toMatchObject([
      { status: 0 },
      { status: 0 },
    ]);
  });

  it("lets certProfile choose for each request among the sender's profiles, and never add one", async () => {
    const certProfile = (...names: string[]) => ({
      pvno: 3,
      generalInfo: [typeAndValue('1.3.6.1.5.5.7.4.21', der.sequenceOf(names.map(der.utf8String)))],
    });
    const profilesOf = ({ responses }) =>
      Promise.all(responses.map(async ({ certificate }) => (await stored(certificate)).profile));
    const ra = await gateway.token({ ra: ['legacy'], uses: 9 });
    expect(
      await profilesOf(await send(ir({ token: ra, ...certProfile('', 'legacy') }, {}, { id: 1 }))),
    ).toEqual(['default', 'legacy']);
    expect(
      await profilesOf(await send(ir({ token: await gateway.token(), ...certProfile('legacy') }))),
    ).toEqual(['default']);
    expect((await send(ir({ token: ra, ...certProfile('a', 'b') }))).failures).toEqual(['badDataFormat']);
  });
});

describe('negotiation (RFC 4210 §7)', () => {
  it.each([
    [0, 1, ['unsupportedVersion']],
    [1, 1, []],
    [2, 2, []],
    [3, 3, []],
    [4, 3, ['unsupportedVersion']],
  ])('answers version %i in version %i', async (pvno, answered, failures) => {
    expect(await send(ir({ pvno, token: await gateway.token() }))).toMatchObject({
      header: { pvno: answered },
      failures,
    });
  });

  it('takes pkiconf in version 2 as accepting every certificate (§5.3.17)', async () => {
    const token = await gateway.token();
    const { next, certificate } = await send(ir({ token }));
    await conf({ pvno: 2, token, ...next });
    expect(await statusOf(certificate)).toBe('active');
  });

  it('refuses by name each body that only a CA sends', async () => {
    const token = await gateway.token();
    const refused = [];
    for (const type of BODY_TYPES) {
      const { text } = await send(cmpMessage(type, der.sequence(), { token }));
      if (text === `A message of the type ${type} is not a request that the gateway takes.`)
        refused.push(type);
    }
    expect(refused.join(' ')).toBe('ip cp popdecc kup krp rp ccp ckuann cann rann crlann genp pollRep');
  });
});
