import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';
import { encodeAlgorithm, type AlgorithmIdentifier } from '../asn1/algorithm-identifier.js';
import * as der from '../asn1/der.js';
import { malformed, unsupportedAlgorithm } from '../errors.js';

/** A block cipher in CBC mode. */
export interface Cipher {
  /** For the record and for policy. */
  readonly name: string;
  readonly oid: string;
  readonly keyLength: number;
  readonly blockLength: number;
}

export interface CipherAndIv {
  readonly cipher: Cipher;
  readonly iv: Buffer;
}

/** RFC 3565 §4.1, RFC 3370 §5.1, RFC 8018 §B.2.1. Node has no RC2. */
export const CIPHERS = {
  aes128: { name: 'aes-128-cbc', oid: '2.16.840.1.101.3.4.1.2', keyLength: 16, blockLength: 16 },
  aes192: { name: 'aes-192-cbc', oid: '2.16.840.1.101.3.4.1.22', keyLength: 24, blockLength: 16 },
  aes256: { name: 'aes-256-cbc', oid: '2.16.840.1.101.3.4.1.42', keyLength: 32, blockLength: 16 },
  tripleDes: { name: '3des', oid: '1.2.840.113549.3.7', keyLength: 24, blockLength: 8 },
  des: { name: 'des', oid: '1.3.14.3.2.7', keyLength: 8, blockLength: 8 },
} as const satisfies Record<string, Cipher>;

const isDes = (cipher: Cipher): boolean => cipher.blockLength === 8;

export function readCipher({ oid, parameters }: AlgorithmIdentifier): CipherAndIv {
  const cipher = Object.values(CIPHERS).find((candidate) => candidate.oid === oid);
  if (!cipher) throw unsupportedAlgorithm(`The cipher ${oid} is not supported. Use AES in CBC mode.`);
  const iv = parameters?.octets('initialization vector');
  if (iv?.length !== cipher.blockLength)
    throw malformed(
      `The cipher ${cipher.name} needs an initialization vector of ${cipher.blockLength} bytes.`,
    );
  return { cipher, iv };
}

export const encodeCipher = ({ cipher, iv }: CipherAndIv): Buffer =>
  encodeAlgorithm(cipher.oid, der.octetString(iv));

export const withRandomIv = (cipher: Cipher): CipherAndIv => ({
  cipher,
  iv: randomBytes(cipher.blockLength),
});

function withOddParity(byte: number): number {
  let parity = 1;
  for (let bit = 1; bit < 8; bit++) parity ^= (byte >> bit) & 1;
  return (byte & 0xfe) | parity;
}

/** Receivers may check the parity of a DES key (RFC 3217 §3.2). */
export function generateCipherKey(cipher: Cipher, material: Buffer = randomBytes(cipher.keyLength)): Buffer {
  const key = material.subarray(0, cipher.keyLength);
  return isDes(cipher) ? Buffer.from(key.map(withOddParity)) : key;
}

/** CBC over whole blocks, without padding. Triple DES under three equal keys is DES, which OpenSSL 3 lacks. */
export function cbc(
  direction: 'encrypt' | 'decrypt',
  { cipher, iv }: CipherAndIv,
  key: Buffer,
  blocks: Buffer,
): Buffer {
  const create = direction === 'encrypt' ? createCipheriv : createDecipheriv;
  const engine = isDes(cipher)
    ? create('des-ede3-cbc', Buffer.alloc(24, key), iv)
    : create(cipher.name, key, iv);
  engine.setAutoPadding(false);
  return Buffer.concat([engine.update(blocks), engine.final()]);
}

/** Pads as RFC 5652 §6.3 says. */
export function encryptContent(algorithm: CipherAndIv, key: Buffer, content: Buffer): Buffer {
  const count = algorithm.cipher.blockLength - (content.length % algorithm.cipher.blockLength);
  return cbc('encrypt', algorithm, key, Buffer.concat([content, Buffer.alloc(count, count)]));
}

export const UNDECRYPTABLE = 'The encrypted content cannot be decrypted with the key that it names.';

/**
 * Decrypts, and hands the result to `read`, which should check all it can. A wrong key, bad padding
 * and content that `read` rejects all end in one error, so that none serves as an oracle (RFC 3218 §2.3).
 */
export function decryptContent<T>(
  algorithm: CipherAndIv,
  key: Buffer,
  ciphertext: Buffer,
  read: (content: Buffer) => T,
): T {
  const { blockLength, keyLength } = algorithm.cipher;
  if (key.length !== keyLength || ciphertext.length === 0 || ciphertext.length % blockLength !== 0)
    throw malformed(UNDECRYPTABLE);
  const padded = cbc('decrypt', algorithm, key, ciphertext);
  const count = padded.readUInt8(padded.length - 1);
  let fault = ((count - 1) | (blockLength - count)) >> 31;
  for (let back = 1; back <= blockLength; back++)
    fault |= ~((count - back) >> 31) & (padded.readUInt8(padded.length - back) ^ count);
  let result: { value: T } | undefined;
  try {
    result = { value: read(padded.subarray(0, padded.length - Math.min(count, blockLength))) };
  } catch {
    // Whatever `read` throws would describe the plaintext.
  }
  if (!result || fault !== 0) throw malformed(UNDECRYPTABLE);
  return result.value;
}
