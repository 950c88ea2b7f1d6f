// The forms in which Windows exports a private key for archival: CryptoAPI's and CNG's key BLOBs.
import { createECDH, createPrivateKey, type JsonWebKey, type KeyObject } from 'node:crypto';
import { modInverse, toBigInt } from '../../../../src/pki/big-numbers.js';
import { malformed } from '../../../../src/pki/errors.js';

const PRIVATEKEYBLOB = 7;

/** By the magic of a BCRYPT_ECCKEY_BLOB: the names of the curve in a JWK and in OpenSSL. */
const ECDH_CURVES: Partial<Record<string, readonly [string, string]>> = {
  ECK2: ['P-256', 'prime256v1'],
  ECK4: ['P-384', 'secp384r1'],
  ECK6: ['P-521', 'secp521r1'],
};

function base64url(value: bigint): string {
  const hex = value.toString(16);
  return Buffer.from(hex.padStart(hex.length + (hex.length % 2), '0'), 'hex').toString('base64url');
}

/** Everything is derived from the primes, so that a key which matches its certificate also works. */
function rsaKey(e: bigint, p: bigint, q: bigint): JsonWebKey {
  const d = modInverse(e, (p - 1n) * (q - 1n));
  const qi = modInverse(q, p);
  if (!d || !qi) throw malformed('The key BLOB holds no RSA key.');
  const numbers = { n: p * q, e, d, p, q, dp: d % (p - 1n), dq: d % (q - 1n), qi };
  return {
    kty: 'RSA',
    ...Object.fromEntries(Object.entries(numbers).map(([name, value]) => [name, base64url(value)])),
  };
}

/** BLOBHEADER, RSAPUBKEY, then the modulus and the primes, little-endian. */
function readCryptoApiRsa(blob: Buffer): JsonWebKey {
  const bits = blob.readUInt32LE(12);
  const [start, length] = [20 + Math.ceil(bits / 8), Math.ceil(bits / 16)];
  const prime = (index: number): bigint =>
    toBigInt(Buffer.from(blob.subarray(start + index * length, start + (index + 1) * length)).reverse());
  return rsaKey(BigInt(blob.readUInt32LE(16)), prime(0), prime(1));
}

/** BCRYPT_RSAKEY_BLOB: four lengths, then exponent, modulus and primes, big-endian. */
function readCngRsa(blob: Buffer): JsonWebKey {
  let position = 24;
  const next = (lengthAt: number): bigint =>
    toBigInt(blob.subarray(position, (position += blob.readUInt32LE(lengthAt))));
  const [exponent, , p, q] = [next(8), next(12), next(16), next(20)];
  return rsaKey(exponent, p, q);
}

/** BCRYPT_ECCKEY_BLOB: one length, then x, y and the private value. */
function readCngEcdh(blob: Buffer, [crv, opensslName]: readonly [string, string]): JsonWebKey {
  const length = blob.readUInt32LE(4);
  const secret = blob.subarray(8 + 2 * length, 8 + 3 * length);
  const ecdh = createECDH(opensslName);
  ecdh.setPrivateKey(secret);
  const point = ecdh.getPublicKey();
  const [x, y] = [point.toString('base64url', 1, 1 + length), point.toString('base64url', 1 + length)];
  return { kty: 'EC', crv, x, y, d: secret.toString('base64url') };
}

/** Enough for a 16,384-bit RSA key with all its parts. */
const MAX_BLOB_BYTES = 10_000;

/** Throws any error for a BLOB that is cut short. */
export function readKeyBlob(blob: Buffer): KeyObject {
  const imported = (key: JsonWebKey): KeyObject => createPrivateKey({ key, format: 'jwk' });
  const magic = blob.toString('latin1', 0, 4);
  const curve = ECDH_CURVES[magic];
  if (blob.length > MAX_BLOB_BYTES) throw malformed('The key BLOB is too large.');
  if (curve) return imported(readCngEcdh(blob, curve));
  if (magic === 'RSA2' || magic === 'RSA3') return imported(readCngRsa(blob));
  if (blob[0] === PRIVATEKEYBLOB && blob.toString('latin1', 8, 12) === 'RSA2')
    return imported(readCryptoApiRsa(blob));
  throw malformed('The key BLOB is of an unknown type.');
}
