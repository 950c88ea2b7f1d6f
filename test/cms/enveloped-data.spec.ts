import { constants, createPrivateKey, publicEncrypt, randomBytes } from 'node:crypto';
import { beforeAll, describe, expect, it } from 'vitest';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { ContentType, encodeContentInfo, readContentInfo } from '#pki/cms/content-info.js';
import { buildEnvelopedData, openEnvelope, readEnvelopedData } from '#pki/cms/enveloped-data.js';
import { unwrapWithPassword, type PasswordRecipient } from '#pki/cms/password-recipient.js';
import type { Recipient } from '#pki/cms/recipients.js';
import { CIPHERS, decryptContent, readCipher } from '#pki/crypto/cipher.js';
import { generateDhKey, generateKeyFor, inGroupOf, sharedSecret } from '#pki/crypto/key-agreement.js';
import { decryptKey, PKCS1 } from '#pki/crypto/key-transport.js';
import { groupNumbers, publicKeyOf } from '#pki/crypto/public-key.js';
import { decodeCertificate, keyIdentifierOf } from '#pki/x509/certificate.js';
import { Workspace } from '../support/workspace.js';

const work = new Workspace();
const content = der.sequence(der.utf8String('a content that takes more than two blocks'));
const parse = (bytes: Buffer) => Asn1.parse(bytes, 'content').bytes;
const holders = {} as Record<string, Awaited<ReturnType<typeof certify>>>;

async function certify(keyPath: string, caKey: string) {
  const [publicPath, path] = [work.fresh('pub'), work.fresh('crt')];
  await work.openssl('pkey', '-in', keyPath, '-pubout', '-out', publicPath);
  const extensions = work.write('subjectKeyIdentifier=hash');
  const naming = ['-subj', '/CN=holder', '-force_pubkey', publicPath, '-extfile', extensions];
  await work.openssl('x509', '-new', '-key', caKey, ...naming, '-outform', 'DER', '-out', path);
  const certificate = decodeCertificate(work.read(path));
  return { keyPath, path, certificate, privateKey: createPrivateKey(work.read(keyPath)) };
}

beforeAll(async () => {
  const caKey = await work.key();
  const subgroupKey = work.fresh('key');
  await work.openssl('genpkey', '-algorithm', 'DHX', '-pkeyopt', 'group:dh_2048_256', '-out', subgroupKey);
  holders.rsa = await certify(await work.key('rsa:2048'), caKey);
  holders.ec = await certify(await work.key(), caKey);
  holders.brainpool = await certify(await work.key('brainpoolP384r1'), caKey);
  holders.dh = await certify(work.write(generateDhKey().export({ type: 'pkcs8', format: 'pem' })), caKey);
  holders.subgroup = await certify(subgroupKey, caKey);
});

async function fromOpenssl(...args: string[]) {
  const path = work.fresh();
  await work.openssl(
    'cms',
    '-encrypt',
    '-binary',
    '-in',
    work.write(content),
    '-outform',
    'DER',
    '-out',
    path,
    ...args,
  );
  return readEnvelopedData(readContentInfo(Asn1.parse(work.read(path), 'message')).content);
}

async function toOpenssl(recipient: Recipient, cipher: keyof typeof CIPHERS, ...args: string[]) {
  const envelope = await buildEnvelopedData(ContentType.data, content, recipient, CIPHERS[cipher]);
  const [input, path] = [work.write(encodeContentInfo(ContentType.envelopedData, envelope)), work.fresh()];
  await work.openssl('cms', '-decrypt', '-binary', '-inform', 'DER', '-in', input, '-out', path, ...args);
  return work.read(path);
}

const LEGACY = ['-provider', 'legacy', '-provider', 'default'];

describe('EnvelopedData', () => {
  it.each([
    ['rsa', '-aes128 -stream'],
    ['rsa', '-des3 -keyid'],
    ['rsa', `-des ${LEGACY.join(' ')}`],
    ['rsa', '-aes192 -keyopt rsa_padding_mode:oaep'],
    ['rsa', '-aes256 -keyopt rsa_padding_mode:oaep -keyopt rsa_oaep_md:sha256 -keyopt rsa_oaep_label:0102'],
    ['ec', '-aes128 -keyid'],
    ['ec', '-des3'],
    ['brainpool', '-aes256 -keyopt ecdh_kdf_md:sha384'],
    ['dh', '-aes256'],
    ['subgroup', '-des3'],
  ])('opens what OpenSSL encrypts to %s with %s', async (name, options) => {
    const envelope = await fromOpenssl('-recip', holders[name].path, ...options.split(' '));
    expect(openEnvelope(envelope, [holders[name]], parse)).toEqual(content);
  });

  it.each([
    ['rsa', 'tripleDes'],
    ['rsa', 'aes256'],
    ['ec', 'aes128'],
    ['brainpool', 'aes256'],
    ['dh', 'tripleDes'],
    ['subgroup', 'aes256'],
  ] as const)('encrypts to %s with %s so that OpenSSL can open it', async (name, cipher) => {
    const { certificate, keyPath, path } = holders[name];
    for (const identifier of [certificate, keyIdentifierOf(certificate)]) {
      const recipient = { publicKey: certificate.publicKey, identifier };
      expect(await toOpenssl(recipient, cipher, '-inkey', keyPath, '-recip', path)).toEqual(content);
    }
  });

  it('works under a password in both directions, within the iteration limit', async () => {
    const password = Buffer.from('sesame');
    expect(await toOpenssl({ password }, 'aes128', '-pwri_password', 'sesame')).toEqual(content);
    const envelope = await fromOpenssl('-des3', '-pwri_password', 'sesame');
    const recipient = envelope.recipients[0] as PasswordRecipient;
    const key = await unwrapWithPassword(recipient, password, 2048);
    expect(decryptContent(readCipher(envelope.algorithm), key!, envelope.ciphertext, parse)).toEqual(content);
    await expect(unwrapWithPassword(recipient, password, 2047)).rejects.toThrow(/limit of 2047/);
    expect(await unwrapWithPassword(recipient, Buffer.from('x'), 2048)).toBeUndefined();
  });

  it('says so when no key fits', async () => {
    const envelope = await fromOpenssl('-aes128', '-recip', holders.rsa.path);
    expect(() => openEnvelope(envelope, [holders.ec], parse)).toThrow(/whose key is not here/);
  });
});

describe('PKCS#1 v1.5 key transport', () => {
  const key = Buffer.alloc(16, 7);
  const block = (changes: Record<number, number> = {}) =>
    Object.assign(Buffer.concat([Buffer.of(0, 2), Buffer.alloc(237, 1), Buffer.of(0), key]), changes);
  const encrypt = (padded: Buffer) =>
    publicEncrypt({ key: holders.rsa.privateKey, padding: constants.RSA_NO_PADDING }, padded);
  const decrypt = (encrypted: Buffer, length?: number) =>
    decryptKey(holders.rsa.privateKey, encrypted, PKCS1, length);

  it('unpads a good block', () => {
    expect(decrypt(encrypt(block()), 16)).toEqual(key);
    expect(decrypt(encrypt(block({ 10: 0 })))).toEqual(block().subarray(11));
    expect(decrypt(encrypt(block({ 9: 0 })))).toHaveLength(32);
  });

  it.each([
    ['a first byte that is not zero', () => encrypt(block({ 0: 1 }))],
    ['another block type', () => encrypt(block({ 1: 1 }))],
    ['no separator', () => encrypt(block({ 239: 1 }))],
    ['a key of another length', () => encrypt(block({ 230: 0 }))],
    ['a number beyond the modulus', () => Buffer.alloc(256, 0xff)],
    ['too many bytes', () => randomBytes(300)],
  ])('gives one steady substitute for %s', (_, make) => {
    const encrypted = make();
    const substitute = decrypt(encrypted, 16);
    expect(substitute).toHaveLength(16);
    expect(substitute).not.toEqual(key);
    expect(decrypt(encrypted, 16)).toEqual(substitute);
  });
});

describe('key agreement', () => {
  it.each(['dh', 'subgroup', 'ec'])('derives the secret that OpenSSL derives (%s)', async (name) => {
    const peer = generateKeyFor(holders[name].certificate.publicKey);
    const [peerPath, out] = [work.write(publicKeyOf(peer).der), work.fresh()];
    const keys = ['-inkey', holders[name].keyPath, '-peerkey', peerPath, '-peerform', 'DER'];
    await work.openssl('pkeyutl', '-derive', ...keys, '-out', out);
    const secret = sharedSecret(holders[name].privateKey, publicKeyOf(peer));
    expect(secret).toHaveLength(name === 'ec' ? 32 : 256);
    // pkeyutl drops leading zeros.
    expect(secret.toString('hex')).toMatch(new RegExp(`^0*${work.read(out).toString('hex')}$`));
  });

  it('refuses a peer outside the group, the subgroup or the curve', () => {
    const agree = (name: string, value: Buffer) => () =>
      sharedSecret(holders[name].privateKey, inGroupOf(holders[name].certificate.publicKey, value));
    const { prime } = groupNumbers(holders.dh.certificate.publicKey);
    expect(agree('dh', der.integer(1))).toThrow(/out of range/);
    expect(agree('dh', der.integer(prime - 1n))).toThrow(/out of range/);
    expect(agree('subgroup', der.integer(2))).toThrow(/outside its subgroup/);
    expect(agree('ec', Buffer.alloc(65, 4))).toThrow(/not on its curve/);
    expect(() => sharedSecret(holders.dh.privateKey, holders.subgroup.certificate.publicKey)).toThrow(
      /parameters/,
    );
  });
});
