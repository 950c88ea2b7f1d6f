// The forms in which Windows exports a private key for archival: CryptoAPI's and CNG's key BLOBs.
import { createPrivateKey, type JsonWebKey, type KeyObject } from 'node:crypto';
import { modInverse, toBigInt } from '#pki/crypto/big-numbers.js';
import { malformed } from '#pki/errors.js';

const PRIVATEKEYBLOB = 7;

/** By the magic of a BCRYPT_ECCKEY_BLOB: the name of the curve in a JWK. */
const ECDH_CURVES: Partial<Record<string, string>> = {
  ECK2: 'P-256',
  ECK4: 'P-384',
  ECK6: 'P-521',
};

function base64url(value: bigint): string {
  const hex = value.toString(16);
  return Buffer.from(hex.padStart(hex.length + (hex.length % 2), '0'), 'hex').toString('base64url');
}

const rsaKey = (numbers: Record<string, bigint>): JsonWebKey => ({
  kty: 'RSA',
  ...Object.fromEntries(Object.entries(numbers).map(([name, value]) => [name, base64url(value)])),
});

/** The fields from `start` on, which must fill the BLOB. */
function fieldsOf<Name extends string>(
  blob: Buffer,
  start: number,
  lengths: Record<Name, number>,
): Record<Name, Buffer> {
  let position = start;
  const fields = Object.entries<number>(lengths).map(([name, length]) => [
    name,
    blob.subarray(position, (position += length)),
  ]);
  if (position !== blob.length) throw malformed('The key BLOB does not have the length that it states.');
  return Object.fromEntries(fields) as Record<Name, Buffer>;
}

const rsaKeyOf = (fields: Record<string, Buffer>, read: (field: Buffer) => bigint): JsonWebKey =>
  rsaKey(Object.fromEntries(Object.entries(fields).map(([name, field]) => [name, read(field)])));

/** BLOBHEADER, RSAPUBKEY, then the numbers, little-endian. */
function readCryptoApiRsa(blob: Buffer): JsonWebKey {
  const bits = blob.readUInt32LE(12);
  const [whole, half] = [Math.ceil(bits / 8), Math.ceil(bits / 16)];
  const lengths = { e: 4, n: whole, p: half, q: half, dp: half, dq: half, qi: half, d: whole };
  return rsaKeyOf(fieldsOf(blob, 16, lengths), (field) => toBigInt(Buffer.from(field).reverse()));
}

/** BCRYPT_RSAKEY_BLOB: four lengths, then the numbers, big-endian. The short form ends with the primes. */
function readCngRsa(blob: Buffer, isFull: boolean): JsonWebKey {
  const at = (offset: number): number => blob.readUInt32LE(offset);
  const lengths = { e: at(8), n: at(12), p: at(16), q: at(20) };
  if (isFull) {
    const rest = { dp: lengths.p, dq: lengths.q, qi: lengths.p, d: lengths.n };
    return rsaKeyOf(fieldsOf(blob, 24, { ...lengths, ...rest }), toBigInt);
  }
  const fields = fieldsOf(blob, 24, lengths);
  const [e, p, q] = [toBigInt(fields.e), toBigInt(fields.p), toBigInt(fields.q)];
  const d = modInverse(e, (p - 1n) * (q - 1n));
  const qi = modInverse(q, p);
  if (!d || !qi) throw malformed('The key BLOB holds no RSA key.');
  return rsaKey({ n: toBigInt(fields.n), e, d, p, q, dp: d % (p - 1n), dq: d % (q - 1n), qi });
}

/** BCRYPT_ECCKEY_BLOB: one length, then x, y and the private value. */
function readCngEcdh(blob: Buffer, crv: string): JsonWebKey {
  const length = blob.readUInt32LE(4);
  const { x, y, d } = fieldsOf(blob, 8, { x: length, y: length, d: length });
  return {
    kty: 'EC',
    crv,
    x: x.toString('base64url'),
    y: y.toString('base64url'),
    d: d.toString('base64url'),
  };
}

/** Enough for a 16,384-bit RSA key with all its parts. */
const MAX_BLOB_BYTES = 10_000;

/**
 * Throws any error for a BLOB of the wrong length. Every number goes into the key as stated, for
 * `isKeyPair` to check: bytes that nothing checks would let a stranger use the BLOB as a padding oracle.
 */
export function readKeyBlob(blob: Buffer): KeyObject {
  const imported = (key: JsonWebKey): KeyObject => createPrivateKey({ key, format: 'jwk' });
  const magic = blob.toString('latin1', 0, 4);
  const curve = ECDH_CURVES[magic];
  if (blob.length > MAX_BLOB_BYTES) throw malformed('The key BLOB is too large.');
  if (curve) return imported(readCngEcdh(blob, curve));
  if (magic === 'RSA2' || magic === 'RSA3') return imported(readCngRsa(blob, magic === 'RSA3'));
  if (blob[0] === PRIVATEKEYBLOB && blob.toString('latin1', 8, 12) === 'RSA2')
    return imported(readCryptoApiRsa(blob));
  throw malformed('The key BLOB is of an unknown type.');
}
