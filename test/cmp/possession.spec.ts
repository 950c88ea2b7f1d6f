// RFC 4210 §5.2.8.4, for keys that do not sign.
import { createHash, createHmac, generateKeyPairSync, randomBytes } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { generateDhKey } from '#pki/crypto/key-agreement.js';
import { decodeCertificate } from '#pki/x509/certificate.js';
import { keyUsagesIn } from '#pki/x509/extensions.js';
import { cmpClient } from '../support/cmp-client.js';
import {
  AES_256,
  agree,
  byChallenge,
  byEncryptedCert,
  caProtEncCert,
  dhBasedMac,
  encryptedValue,
  envelope,
  gatewayCertificate,
  newEcKey,
  newRsaKey,
  openEncryptedValue,
  openEnvelope,
  pkcs8,
  provenBy,
  rsaDecrypt,
  spki,
} from '../support/cmp-crypto.js';
import {
  certStatus,
  cmpMessage,
  generalName,
  IMPLICIT_CONFIRM,
  ir,
  typeAndValue,
} from '../support/cmp-messages.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const { work } = gateway;
const { send, statusOf, certConf, pollReq, requestOf } = cmpClient(gateway);
const keys = { rsa: newRsaKey(), ecdh: newEcKey(), dh: generateDhKey() };
const legacyToken = (uses = 1) => gateway.token({ profile: 'legacy', uses });
const CASES = [
  ['rsa', 2],
  ['rsa', 3],
  ['ecdh', 2],
  ['ecdh', 3],
  ['dh', 2],
] as const;
const tokenFor = (type: string) => gateway.token({ profile: type === 'dh' ? 'legacy' : 'default' });

describe('an encrypted certificate', () => {
  it('is not asked for three DH keys at once by a stranger', async () => {
    const requests = [0, 1, 2].map((id) => ({ ...byEncryptedCert(keys.dh), id }));
    expect((await send(ir({}, ...requests))).text).toContain('at most 2 Diffie-Hellman keys');
  });

  it.each(CASES)('proves a %s key in version %i, never with implicit confirmation', async (type, pvno) => {
    const options = { pvno, token: await tokenFor(type) };
    const { responses, header, next, bytes } = await send(
      ir({ ...options, generalInfo: [IMPLICIT_CONFIRM] }, byEncryptedCert(keys[type])),
    );
    const { encryptedCert } = responses[0];
    const isValue = type === 'rsa' && pvno === 2;
    expect(encryptedCert.tag).toBe(isValue ? 0x30 : 0xa0);
    if (isValue)
      expect(openEncryptedValue(encryptedCert, keys.rsa)).toMatchObject({
        cipher: AES_256,
        keyAlg: '1.2.840.113549.1.1.1',
      });
    const certificate = decodeCertificate(
      isValue
        ? openEncryptedValue(encryptedCert, keys.rsa).content
        : await openEnvelope(work, encryptedCert, keys[type]),
    );
    expect(keyUsagesIn(certificate.extensions)).toEqual([
      type === 'rsa' ? 'keyEncipherment' : 'keyAgreement',
    ]);
    expect(header.generalInfo.map((info) => info.type)).toEqual(['1.3.6.1.5.5.7.4.14']);
    expect(bytes.includes(certificate.signature)).toBe(false);
    const hash = createHash(type === 'dh' ? 'sha1' : 'sha256')
      .update(certificate.der)
      .digest();
    await certConf({ ...options, ...next }, der.sequence(der.octetString(hash), der.integer(0)));
    expect(await statusOf(certificate)).toBe('active');
  });

  it('stays encrypted in a repeat and in a poll, and is not confirmed without its hash', async () => {
    const token = await gateway.token();
    const message = await ir({ token }, byEncryptedCert(keys.rsa));
    const { next, responses } = await send(message);
    for (const again of [await send(message), await pollReq({ token, ...next }, 0)])
      expect(again.responses).toMatchObject([{ certificate: undefined, encryptedCert: { tag: 0x30 } }]);
    expect((await certConf({ token, ...next }, certStatus(randomBytes(9)))).failures).toEqual(['badCertId']);
    expect(
      await statusOf(decodeCertificate(openEncryptedValue(responses[0].encryptedCert, keys.rsa).content)),
    ).toBe('unconfirmed');
  });

  it('is refused for a key that cannot decrypt', async () => {
    const answer = await send(
      ir({ token: await gateway.token() }, byEncryptedCert(generateKeyPairSync('ed25519').privateKey)),
    );
    expect(answer).toMatchObject({ failures: ['badPOP'], text: expect.stringContaining('ed25519') });
  });
});

describe('a challenge', () => {
  const popdecr = (options, ...numbers: Buffer[]) =>
    send(cmpMessage('popdecr', der.sequenceOf(numbers), options));
  async function solve(challenge: Asn1, key) {
    const [, witness, encrypted, enveloped] = challenge.children;
    const rand = enveloped
      ? await openEnvelope(work, enveloped.inner('encryptedRand'), key)
      : key.asymmetricKeyType === 'rsa'
        ? rsaDecrypt(key, encrypted.content)
        : await openEnvelope(work, Asn1.parse(encrypted.content, 'challenge'), key);
    const [number, sender] = Asn1.parse(rand, 'Rand').children;
    expect(witness.content).toEqual(createHash('sha256').update(number.content).digest());
    return {
      number: number.bytes,
      sender: sender.bytes,
      isEnveloped: enveloped !== undefined && encrypted.content.length === 0,
    };
  }

  it.each(CASES)('proves a %s key in version %i before any certificate exists', async (type, pvno) => {
    const options = { pvno, token: await tokenFor(type) };
    const subject = `CN=challenged-${type}-${pvno}`;
    const challenge = await send(ir(options, { subject, ...byChallenge(keys[type]) }));
    expect([challenge.type, (await requestOf(subject)).certificate_id]).toEqual(['popdecc', null]);
    const { number, sender, isEnveloped } = await solve(challenge.content.children[0], keys[type]);
    expect([sender, isEnveloped]).toEqual([challenge.header.sender.der, pvno === 3]);
    const { type: answered, certificate } = await popdecr({ ...options, ...challenge.next }, number);
    expect([answered, certificate.publicKey.der]).toEqual(['ip', spki(keys[type])]);
  });

  it('has one try, which only the requester can use', async () => {
    const token = await gateway.token();
    const { next, content } = await send(ir({ token }, byChallenge(keys.rsa)));
    const { number } = await solve(content.children[0], keys.rsa);
    expect((await popdecr({ token: await gateway.token(), ...next }, number)).failures).toEqual([
      'badRequest',
    ]);
    expect((await popdecr({ token, ...next }, number, number)).failures).toEqual(['badDataFormat']);
    for (const answer of [der.integer(7), number])
      expect((await popdecr({ token, ...next }, answer)).failures).toEqual(['badPOP']);
    expect((await send(ir({ token }))).status).toBe(0);
  });

  it('beside a signed request is followed by one answer to both', async () => {
    const token = await gateway.token({ uses: 2 });
    const { next, content } = await send(ir({ token }, {}, { id: 1, ...byChallenge(keys.rsa) }));
    const { responses } = await popdecr(
      { token, ...next },
      (await solve(content.children[0], keys.rsa)).number,
    );
    expect(responses).toMatchObject([
      { id: 0, status: 0 },
      { id: 1, status: 0 },
    ]);
  });

  it('beside a refused request waits, and comes on polling', async () => {
    const token = await gateway.token();
    const { next, responses } = await send(ir({ token }, byChallenge(keys.rsa), { id: 1 }));
    expect(responses).toMatchObject([{ status: 3 }, { status: 2 }]);
    expect((await pollReq({ token, ...next }, 0)).type).toBe('popdecc');
  });
});

describe('the private key in the request', () => {
  const thisMessage = (key, content: Buffer, recipient) =>
    provenBy(key, () => der.implicit(0, der.bitString(encryptedValue(content, recipient))));

  it.each(['rsa', 'ecdh', 'dh'])('proves a %s key as thisMessage, and is not kept', async (type) => {
    const asked = thisMessage(keys[type], pkcs8(keys[type]), await caProtEncCert(gateway));
    expect((await send(ir({ token: await tokenFor(type) }, asked))).certificate.publicKey.der).toEqual(
      spki(keys[type]),
    );
    expect(await gateway.sql('SELECT * FROM archived_keys')).toEqual([]);
  });

  it('proves nothing if it is another key, only states the public half, or is not protected', async () => {
    const recipient = await caProtEncCert(gateway);
    const token = await gateway.token();
    const [hollowRsa, hollowEc] = [pkcs8(keys.rsa), pkcs8(keys.ecdh)];
    hollowRsa[400] ^= 1;
    hollowEc[45] ^= 1;
    const answers = [
      await send(ir({ token }, thisMessage(keys.ecdh, pkcs8(newEcKey()), recipient))),
      await send(ir({ token }, thisMessage(keys.rsa, hollowRsa, recipient))),
      await send(ir({ token }, thisMessage(keys.ecdh, hollowEc, recipient))),
      await send(ir({ token }, thisMessage(keys.rsa, randomBytes(64), recipient))),
    ];
    expect(answers.map(({ failures }) => failures)).toEqual(Array(4).fill(['badPOP']));
    expect(new Set(answers.map(({ text }) => text)).size).toBe(1);
    expect((await send(ir({}, thisMessage(keys.rsa, pkcs8(keys.rsa), recipient)))).text).toContain(
      'must be protected',
    );
  });

  it('as encryptedKey must name the subject that it is meant for', async () => {
    const recipient = await gatewayCertificate(gateway, 'default', 'ecdh');
    const handing = async (...fields: Buffer[]) => {
      const enveloped = await envelope(work, der.sequence(...fields), recipient);
      return { ...provenBy(keys.rsa, () => der.implicit(4, enveloped)), subject: 'CN=owner' };
    };
    const fields = [pkcs8(keys.rsa), generalName('CN=owner')];
    const asked = await handing(...fields);
    const options = { pvno: 3, token: await gateway.token() };
    const garbage = await send(ir(options, await handing(der.NULL)));
    // Any other answer would tell a stranger that the padding was good.
    for (const wrong of [{ ...asked, subject: 'CN=thief' }, await handing(...fields, der.NULL)])
      expect(await send(ir(options, wrong))).toMatchObject({ failures: ['badPOP'], text: garbage.text });
    expect((await send(ir(options, asked))).status).toBe(0);
  });
});

describe("a MAC under a key agreed with the gateway's", () => {
  /** RFC 2511 Appendix A */
  const staticMac = (key, peer, request: Buffer, hash = 'sha1') => {
    const macKey = createHash(hash)
      .update(peer.subject.der)
      .update(agree(key, peer))
      .update(peer.issuer.der)
      .digest();
    return createHmac(hash, macKey).update(request).digest();
  };
  const wrapped = (mac: Buffer) => der.bitString(der.sequence(der.octetString(mac)));
  const forms = {
    'dhMAC of RFC 2511': [
      'dh',
      (key, peer, request) => der.explicit(3, der.implicit(2, der.bitString(staticMac(key, peer, request)))),
    ],
    'dhMAC of RFC 2875': [
      'dh',
      (key, peer, request) => der.explicit(3, der.implicit(2, wrapped(staticMac(key, peer, request)))),
    ],
    'agreeMAC on a curve': [
      'ecdh',
      (key, peer, request) =>
        der.explicit(
          3,
          der.implicit(
            3,
            der.sequence(
              typeAndValue('1.3.6.1.5.5.7.6.26'),
              wrapped(staticMac(key, peer, request, 'sha256')),
            ),
          ),
        ),
    ],
    'DHBasedMac in place of a signature': [
      'dh',
      async (key, peer, request) => {
        const mac = dhBasedMac(key, peer);
        return der.implicit(1, der.sequence(mac.algorithmDer, der.bitString(await mac.sign(request))));
      },
    ],
  };

  it.each(Object.entries(forms))('proves as %s, with the right key only', async (_, [type, prove]) => {
    const peer = await gatewayCertificate(gateway, 'legacy', type);
    const token = await legacyToken();
    const ask = (key) =>
      send(ir({ token }, { publicKey: spki(keys[type]), proof: (request) => prove(key, peer, request) }));
    expect((await ask(type === 'dh' ? generateDhKey() : newEcKey())).failures).toEqual(['badPOP']);
    expect(keyUsagesIn((await ask(keys[type])).certificate.extensions)).toEqual(['keyAgreement']);
  });
});
