import { generateKeyPairSync, privateEncrypt, type KeyObject } from 'node:crypto';
import { buildPemRequest, type PemRequestOptions } from '#modules/protocols/pem/format/message-builder.js';
import { readPemMessages, type SignedMessage } from '#modules/protocols/pem/format/message.js';
import type { DigestName } from '#pki/crypto/digest.js';
import { keyFingerprint } from '#pki/crypto/public-key.js';
import { createSigner, encodeDigestInfo, type Signer } from '#pki/crypto/signature.js';
import { parseName } from '#pki/x509/name-parser.js';
import type { TestGateway } from './test-gateway.js';

export const newRsaKey = () => generateKeyPairSync('rsa', { modulusLength: 1024 }).privateKey;
export const RSA_KEY = newRsaKey();

/** Also with MD2, which node:crypto lacks. */
export const rsaSigner = (digest: DigestName = 'md5', key: KeyObject = RSA_KEY): Signer => ({
  ...createSigner(key, digest),
  sign: async (data) => privateEncrypt(key, encodeDigestInfo(digest, data)),
});

export async function pemRequest(subject: string, options: Partial<PemRequestOptions> = {}) {
  return (await buildPemRequest({ subject: parseName(subject), signer: rsaSigner(), ...options })).toString();
}

/** What an operator does beforehand, so that a request needs no approval. */
export const registerKey = (gateway: TestGateway, subject: string, signer = rsaSigner(), profile = 'pem') =>
  gateway.token({ subject, profile, keyFingerprint: keyFingerprint(signer.publicKey) });

export const readSignedMessage = (text: Buffer | string) =>
  readPemMessages(text.toString())[0] as SignedMessage;

export const enclose = (...lines: string[]) =>
  ['-----BEGIN PRIVACY-ENHANCED MESSAGE-----', ...lines, '-----END PRIVACY-ENHANCED MESSAGE-----', ''].join(
    '\n',
  );

/** The binary values of a field, read without the product's parser. */
export const fieldsIn = (text: Buffer | string, name: string) =>
  [...text.toString().matchAll(new RegExp(`^${name}:.*\\r?\\n((?: .*\\r?\\n)+)`, 'gm'))].map(([, value]) =>
    Buffer.from(value!, 'base64'),
  );
