// Why some code is our own (docs/architecture.md). When a test here fails, pkijs has learned that job: see whether ours can go.
import { generateKeyPairSync } from 'node:crypto';
import { fromBER } from 'asn1js';
import * as pkijs from 'pkijs';
import { describe, expect, it } from 'vitest';
import { encodeOcspResponse, readOcspRequest } from '#modules/publishing/ocsp/messages.js';
import { encodeAlgorithm } from '#pki/asn1/algorithm-identifier.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { ContentType } from '#pki/cms/content-info.js';
import { buildEnvelopedData } from '#pki/cms/enveloped-data.js';
import type { Recipient } from '#pki/cms/recipients.js';
import { buildSignedData } from '#pki/cms/signed-data-builder.js';
import { CIPHERS, type Cipher } from '#pki/crypto/cipher.js';
import { generateDhKey } from '#pki/crypto/key-agreement.js';
import { exportPrivateKey } from '#pki/crypto/key-generation.js';
import { publicKeyOf } from '#pki/crypto/public-key.js';
import { createSigner } from '#pki/crypto/signature.js';
import { buildCrl, encodeCrlEntry } from '#pki/x509/crl-builder.js';
import { decodeCrl } from '#pki/x509/crl.js';
import {
  basicConstraints,
  encodeExtensions,
  extension,
  nameConstraints,
  subjectAltName,
} from '#pki/x509/extension-builder.js';
import { parseGeneralName } from '#pki/x509/general-name.js';
import { parseSubtree } from '#pki/x509/name-constraints.js';
import { parseName } from '#pki/x509/name-parser.js';
import { judgeChain } from './chains.js';
import { encode, hex, pkijsName } from './fields.js';
import {
  certificateFor,
  engine,
  forPkijs,
  keyInfoOf,
  KEYS,
  REPEATABLE,
  signerFor,
  WRONG_KEY,
  type KeyName,
} from './keys.js';

const CA = basicConstraints(true);
const name = parseName('CN=example');
const now = new Date(0);
const signer = signerFor(REPEATABLE);

it('asn1js lets a value run past the end of its parent', () => {
  const overrun = Buffer.from('300730020403010203', 'hex');
  expect(() => Asn1.parse(overrun, 'value')).toThrow('does not fit');
  expect(fromBER(overrun, { requireFullInput: true }).offset).toBe(overrun.length);
});

it('pkijs verifies SignedData whose content type is not the signed one', async () => {
  const holder = await certificateFor('rsa', name, 1n);
  const message = await buildSignedData(
    '1.2.3',
    der.NULL,
    { signer, identifier: holder },
    { certificates: [holder.der] },
  );
  const data = new pkijs.SignedData({ schema: pkijs.ContentInfo.fromBER(message).content });
  data.encapContentInfo.eContentType = '1.2.4';
  expect(await data.verify({ signer: 0 }, engine)).toBe(true);
});

describe('in certificates and CRLs pkijs', () => {
  it('does not copy a name byte for byte', () => {
    const withLongLength = '300e310c300a06035504030c82000141';
    expect(hex(encode(pkijsName(withLongLength)))).toBe('300d310b300906035504030c810141');
  });

  it('does not sign with Ed25519', async () => {
    const key = exportPrivateKey(generateKeyPairSync('ed25519').privateKey);
    const imported = await engine.subtle.importKey('pkcs8', key, { name: 'Ed25519' }, false, ['sign']);
    await expect(new pkijs.Certificate().sign(imported, 'SHA-512', engine)).rejects.toThrow(
      "'algorithm' is empty",
    );
  });

  it.each([
    ['Ed25519', () => createSigner(generateKeyPairSync('ed25519').privateKey)],
    [
      'DSA',
      () =>
        createSigner(
          generateKeyPairSync('dsa', { modulusLength: 1024, divisorLength: 160 }).privateKey,
          'sha1',
        ),
    ],
    ['MD5', () => createSigner(KEYS.rsa, 'md5')],
    ['RIPEMD-160', () => createSigner(KEYS.rsa, 'ripemd160')],
  ])('does not verify %s', async (_, create) => {
    expect(await judgeChain([[CA], []], create())).toEqual({ ours: true, pkijs: false });
  });

  it('cannot write a CRL of 4,000 entries once it has signed it', async () => {
    const entries = Array(4000).fill(encodeCrlEntry({ serial: 1n, revokedAt: now, reason: 'unspecified' }));
    const crl = decodeCrl(
      await buildCrl({ issuer: name, thisUpdate: now, nextUpdate: now, entries, extensions: [] }, signer),
    );
    expect(crl.entries).toHaveLength(4000);
    const signed = new pkijs.CertificateRevocationList({ tbs: Uint8Array.from(crl.signedBytes).buffer });
    expect(() => signed.toSchema()).toThrow('Error during parsing');
  });
});

describe('the path validation of pkijs accepts', () => {
  const onlyInside = nameConstraints([parseSubtree('dns:inside.example')], []);
  const alsoOutside = nameConstraints(['dns:inside.example', 'dns:outside.example'].map(parseSubtree), []);
  const hosts = (...labels: string[]) =>
    subjectAltName(
      labels.map((label) => parseGeneralName(`${label}.example`)),
      false,
    );

  it.each([
    ['a forbidden name beside a permitted one', [[CA], [CA, onlyInside], [hosts('inside', 'outside')]]],
    ['a name that the anchor forbids', [[CA, onlyInside], [hosts('outside')]]],
    [
      'a CA that permits more than it was permitted',
      [[CA], [CA, onlyInside], [CA, alsoOutside], [hosts('outside')]],
    ],
    ['a path that is too long', [[CA], [basicConstraints(true, 0)], [CA], []]],
  ])('%s', async (_, links) => {
    expect(await judgeChain(links)).toEqual({ ours: false, pkijs: true });
  });
});

describe('among CMS recipients pkijs', () => {
  async function open(key: KeyName, cipher: Cipher, password?: Buffer) {
    const holder = await certificateFor(key, name, 1n);
    const recipient: Recipient = password
      ? { password }
      : { publicKey: holder.publicKey, identifier: holder };
    const message = await buildEnvelopedData(ContentType.data, Buffer.from('content'), recipient, cipher);
    const secrets = {
      recipientCertificate: forPkijs(holder),
      recipientPrivateKey: exportPrivateKey(KEYS[key]),
      preDefinedData: password,
    };
    return pkijs.EnvelopedData.fromBER(message).decrypt(0, secrets, engine);
  }

  it('cannot open key agreement without user keying material', () =>
    expect(open('P-256', CIPHERS.aes256)).rejects.toThrow(WRONG_KEY));

  it('lacks the 3DES key wrap', () =>
    expect(open('P-256', CIPHERS.tripleDes)).rejects.toThrow('1.2.840.113549.1.9.16.3.6'));

  it('lacks the key wrap for passwords of RFC 3211', () =>
    expect(open('rsa', CIPHERS.aes256, Buffer.from('secret'))).rejects.toThrow('1.2.840.113549.1.9.16.3.9'));

  it('lacks Diffie-Hellman', () => {
    const certificate = new pkijs.Certificate({
      subjectPublicKeyInfo: keyInfoOf(publicKeyOf(generateDhKey())),
    });
    expect(() =>
      new pkijs.EnvelopedData().addRecipientByCertificate(certificate, {}, undefined, engine),
    ).toThrow('Unknown type');
  });

  it('tells bad RSA padding from bad content, against RFC 3218', async () => {
    const certificate = forPkijs(await certificateFor('rsa', name, 1n));
    const errorAfter = async (spoil: (envelope: pkijs.EnvelopedData) => void) => {
      const envelope = new pkijs.EnvelopedData({ disableSplit: true });
      envelope.addRecipientByCertificate(certificate, {}, undefined, engine);
      await envelope.encrypt({ name: 'AES-CBC', length: 256 }, new ArrayBuffer(16), engine);
      spoil(envelope);
      return envelope.decrypt(0, { recipientPrivateKey: exportPrivateKey(KEYS.rsa) }, engine).catch(String);
    };
    expect(
      await errorAfter(({ recipientInfos: [{ value }] }) => {
        (value as pkijs.KeyTransRecipientInfo).encryptedKey.valueBlock.valueHexView[100] ^= 1;
      }),
    ).toMatch('Decryption failed');
    expect(
      await errorAfter(({ encryptedContentInfo }) => {
        encryptedContentInfo.encryptedContent.valueBlock.valueHexView[15] ^= 0xff;
      }),
    ).toMatch('bad decrypt');
  });
});

describe('in OCSP pkijs', () => {
  const hash = der.octetString(Buffer.alloc(20));
  const question = der.sequence(
    der.sequence(encodeAlgorithm(pkijs.id_sha1, der.NULL), hash, hash, der.integer(1)),
  );
  const request = (count: number, ...rest: der.Part[]) =>
    der.sequence(der.sequence(der.sequenceOf(Array(count).fill(question)), ...rest));
  const read = (message: Buffer) => readOcspRequest(Asn1.parse(message, 'request'), 1000);
  const extensions = (critical: boolean) =>
    der.explicit(2, encodeExtensions([extension('1.2.3', der.NULL, critical)]));

  it('passes over surplus fields, even one with a critical extension', () => {
    const message = request(1, extensions(false), extensions(true));
    expect(() => read(message)).toThrow('unexpected field');
    expect(pkijs.OCSPRequest.fromBER(message).tbsRequest.requestExtensions).toMatchObject([
      { critical: false },
    ]);
  });

  it('cannot write the answer to as many questions as `limits.requestsPerMessage` may allow', async () => {
    const statuses = read(request(1000)).questions.map((each) => [each, 'good'] as const);
    const answer = { statuses, nonce: undefined, thisUpdate: now, nextUpdate: now };
    const ours = await encodeOcspResponse(answer, signer, await certificateFor('rsa', name, 1n));
    const basic = Asn1.parse(ours, 'response').children[1].children[0].children[1].content;
    const tbs = Uint8Array.from(Asn1.parse(basic, 'response').children[0].bytes).buffer;
    const signed = new pkijs.BasicOCSPResponse({ tbsResponseData: new pkijs.ResponseData({ tbs }) });
    expect(() => signed.toSchema()).toThrow('Error during parsing');
  });
});

describe('in PKCS#12 pkijs', () => {
  it.each([
    ['3DES', 3],
    ['RC2', 6],
  ])('lacks %s (RFC 7292 Appendix C)', async (_, arc) => {
    const contentEncryptionAlgorithm = new pkijs.AlgorithmIdentifier({
      algorithmId: `1.2.840.113549.1.12.1.${arc}`,
    });
    const encryptedContentInfo = new pkijs.EncryptedContentInfo({ contentEncryptionAlgorithm });
    await expect(
      engine.decryptEncryptedContentInfo({ encryptedContentInfo, password: new ArrayBuffer(1) }),
    ).rejects.toThrow('Unknown "contentEncryptionAlgorithm"');
  });

  it('splits an encrypted key into pieces, which DER forbids', async () => {
    const bag = new pkijs.PKCS8ShroudedKeyBag({
      parsedValue: pkijs.PrivateKeyInfo.fromBER(exportPrivateKey(KEYS.rsa)),
    });
    const contentEncryptionAlgorithm = { name: 'AES-CBC', length: 256 } as pkijs.ContentEncryptionAlgorithm;
    const password = new ArrayBuffer(1);
    await bag.makeInternalValues(
      { password, contentEncryptionAlgorithm, hmacHashAlgorithm: 'SHA-256', iterationCount: 1 },
      engine,
    );
    expect(bag.encryptedData.idBlock.isConstructed).toBe(true);
  });

  it('refuses a whole safe for one bag that it does not know', () => {
    const safe = der.sequence(der.sequence(der.oid('1.2.3'), der.explicit(0, der.NULL)));
    expect(() => new pkijs.SafeContents({ schema: fromBER(safe).result })).toThrow('Invalid BAG_ID');
  });
});
