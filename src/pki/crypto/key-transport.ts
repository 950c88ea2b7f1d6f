// RSA key transport (RFC 3370 §4.2.1, RFC 3560).
import { constants, hkdfSync, privateDecrypt, publicEncrypt, type KeyObject } from 'node:crypto';
import { encodeAlgorithm, readAlgorithm, type AlgorithmIdentifier } from '../asn1/algorithm-identifier.js';
import * as der from '../asn1/der.js';
import { malformed, unsupportedAlgorithm } from '../errors.js';
import { digestNamedBy, sha256, type DigestName } from './digest.js';
import { exportPrivateKey } from './key-generation.js';
import { RSA_ENCRYPTION, toKeyObject, type PublicKey } from './public-key.js';

const RSAES_OAEP = '1.2.840.113549.1.1.7';
const MGF1 = '1.2.840.113549.1.1.8';
const MIN_PADDING_BYTES = 8;
const SUBSTITUTE_KEY_BYTES = 32;

export type KeyTransport =
  | { readonly padding: 'pkcs1' }
  | { readonly padding: 'oaep'; readonly digest: DigestName; readonly label?: Buffer };

export const PKCS1: KeyTransport = { padding: 'pkcs1' };

export function readKeyTransport({ oid, parameters }: AlgorithmIdentifier): KeyTransport {
  if (oid === RSA_ENCRYPTION) return PKCS1;
  if (oid !== RSAES_OAEP)
    throw unsupportedAlgorithm(`The key transport algorithm ${oid} is not supported. Use RSA.`);
  const fields = parameters?.fields('RSA-OAEP parameters');
  const [hash, mask, source] = [0, 1, 2].map((tag) => {
    const node = fields?.explicit(tag);
    return node && readAlgorithm(node);
  });
  const digest = hash ? digestNamedBy(hash) : 'sha1';
  const maskDigest = mask?.parameters ? digestNamedBy(readAlgorithm(mask.parameters)) : 'sha1';
  if ((mask && mask.oid !== MGF1) || maskDigest !== digest || !digest.startsWith('sha'))
    throw unsupportedAlgorithm('RSA-OAEP is supported only with one SHA hash for both the label and MGF1.');
  return { padding: 'oaep', digest, label: source?.parameters?.octets('OAEP label') };
}

/** With PKCS#1 v1.5, which every client knows. `algorithm` is the encoded AlgorithmIdentifier. */
export function encryptKey(
  recipient: PublicKey,
  secret: Buffer,
): { algorithm: Buffer; encryptedKey: Buffer } {
  const options = { key: toKeyObject(recipient), padding: constants.RSA_PKCS1_PADDING };
  try {
    return {
      algorithm: encodeAlgorithm(RSA_ENCRYPTION, der.NULL),
      encryptedKey: publicEncrypt(options, secret),
    };
  } catch {
    throw malformed('The public key cannot be used for RSA encryption.');
  }
}

/** All ones for zero, and zero for any other non-negative number. */
const zeroMask = (value: number): number => (value - 1) >> 31;

/** RFC 8017 §7.2.2, with masks in place of branches. Both buffers have the length of the modulus. */
function unpad(block: Buffer, substitute: Buffer, keyLength: number | undefined): Buffer {
  let separator = 0;
  for (let index = 2; index < block.length; index++)
    separator |= index & zeroMask(block.readUInt8(index)) & zeroMask(separator);
  const found = block.length - separator - 1;
  const valid =
    zeroMask(block.readUInt16BE(0) ^ 2) &
    ((MIN_PADDING_BYTES + 1 - separator) >> 31) &
    zeroMask(found ^ (keyLength ?? found));
  const chosen = Buffer.from(
    block.map((byte, index) => (byte & valid) | (substitute.readUInt8(index) & ~valid)),
  );
  const length = (found & valid) | ((keyLength ?? SUBSTITUTE_KEY_BYTES) & ~valid);
  return chosen.subarray(chosen.length - length);
}

/**
 * Never fails for a bad ciphertext. It goes on with a substitute key (RFC 3218 §2.3.2), which is the
 * same for the same ciphertext, so that sending it twice shows nothing either.
 */
export function decryptKey(
  privateKey: KeyObject,
  encryptedKey: Buffer,
  transport: KeyTransport,
  keyLength?: number,
): Buffer {
  const size = Math.ceil((privateKey.asymmetricKeyDetails?.modulusLength ?? 0) / 8);
  if (size === 0) throw unsupportedAlgorithm('Key transport needs an RSA key.');
  // Leading zeros do not change the number, and so must not change its substitute.
  const input = Buffer.concat([Buffer.alloc(Math.max(0, size - encryptedKey.length)), encryptedKey]);
  const substitute = Buffer.from(
    hkdfSync('sha256', exportPrivateKey(privateKey), sha256(input), `substitute/${keyLength ?? 0}`, size),
  );
  try {
    if (transport.padding === 'pkcs1') {
      const block = privateDecrypt({ key: privateKey, padding: constants.RSA_NO_PADDING }, input);
      return unpad(block, substitute, keyLength);
    }
    const key = privateDecrypt(
      { key: privateKey, oaepHash: transport.digest, oaepLabel: transport.label },
      input,
    );
    if (key.length === (keyLength ?? key.length)) return key;
  } catch {
    // A number beyond the modulus, which is public, or an OAEP failure, which OpenSSL keeps uniform.
  }
  return substitute.subarray(size - (keyLength ?? SUBSTITUTE_KEY_BYTES));
}
