// PasswordRecipientInfo (RFC 5652 §6.2.4) with the key wrap of RFC 3211 §2.3.
import { randomBytes } from 'node:crypto';
import { encodeAlgorithm, readAlgorithm, type AlgorithmIdentifier } from '../asn1/algorithm-identifier.js';
import type { Asn1 } from '../asn1/asn1.js';
import * as der from '../asn1/der.js';
import { cbc, CIPHERS, encodeCipher, readCipher, withRandomIv, type CipherAndIv } from '../crypto/cipher.js';
import { secretsEqual } from '../crypto/digest.js';
import { derivePbkdf2, newPbkdf2, readPbkdf2 } from '../crypto/pbkdf2.js';
import { malformed, unsupportedAlgorithm } from '../errors.js';

const PWRI_KEK = '1.2.840.113549.1.9.16.3.9';
const ITERATIONS = 10_000;
const HEADER_BYTES = 4;

export interface PasswordRecipient {
  readonly kind: 'password';
  readonly derivation: AlgorithmIdentifier | undefined;
  readonly algorithm: AlgorithmIdentifier;
  readonly encryptedKey: Buffer;
}

export function readPasswordRecipient(node: Asn1): PasswordRecipient {
  const fields = node.fields('PasswordRecipientInfo');
  fields.next('version');
  const derivation = fields.tagged(0);
  return {
    kind: 'password',
    derivation: derivation && readAlgorithm(derivation),
    algorithm: readAlgorithm(fields.next('key encryption algorithm')),
    encryptedKey: fields.next('encrypted key').octets('encrypted key'),
  };
}

const checkValue = (key: Buffer): Buffer => Buffer.from(key.subarray(0, 3).map((byte) => ~byte));

export async function encodePasswordRecipient(password: Buffer, key: Buffer): Promise<Buffer> {
  const derivation = newPbkdf2(ITERATIONS);
  const wrap = withRandomIv(CIPHERS.aes256);
  const { blockLength, keyLength } = wrap.cipher;
  const kek = await derivePbkdf2(derivation, password, keyLength);
  const length = Math.max(2, Math.ceil((HEADER_BYTES + key.length) / blockLength)) * blockLength;
  const block = Buffer.concat([Buffer.of(key.length), checkValue(key), key, randomBytes(length)], length);
  const inner = cbc('encrypt', wrap, kek, block);
  const outer = cbc('encrypt', { ...wrap, iv: inner.subarray(-blockLength) }, kek, inner);
  const info = der.sequence(
    der.integer(0),
    der.implicit(0, derivation.der),
    encodeAlgorithm(PWRI_KEK, encodeCipher(wrap)),
    der.octetString(outer),
  );
  return der.implicit(3, info);
}

export function wrapCipherOf({ algorithm }: PasswordRecipient): CipherAndIv {
  if (algorithm.oid !== PWRI_KEK || !algorithm.parameters)
    throw unsupportedAlgorithm(`The key wrap ${algorithm.oid} is not supported. Use id-alg-PWRI-KEK.`);
  return readCipher(readAlgorithm(algorithm.parameters));
}

/** Undefined for a wrong password. */
export async function unwrapWithPassword(
  recipient: PasswordRecipient,
  password: Buffer,
  maxIterations: number,
): Promise<Buffer | undefined> {
  const { derivation, encryptedKey } = recipient;
  const wrap = wrapCipherOf(recipient);
  const { blockLength, keyLength } = wrap.cipher;
  if (!derivation) throw malformed('The PasswordRecipientInfo names no key derivation function.');
  if (encryptedKey.length < 2 * blockLength || encryptedKey.length % blockLength !== 0)
    throw malformed('The key in the PasswordRecipientInfo does not fill whole blocks.');
  const kek = await derivePbkdf2(readPbkdf2(derivation, maxIterations), password, keyLength);
  const lastInnerBlock = cbc('decrypt', wrap, kek, encryptedKey).subarray(-blockLength);
  const block = cbc('decrypt', wrap, kek, cbc('decrypt', { ...wrap, iv: lastInnerBlock }, kek, encryptedKey));
  const length = block.readUInt8(0);
  const key = block.subarray(HEADER_BYTES, HEADER_BYTES + length);
  return key.length === length && secretsEqual(checkValue(key), block.subarray(1, HEADER_BYTES))
    ? key
    : undefined;
}
