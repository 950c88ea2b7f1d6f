// Diffie-Hellman over finite fields (RFC 2631) and curves (RFC 5753, RFC 8418).
import {
  diffieHellman,
  generateKeyPairSync,
  getDiffieHellman,
  randomBytes,
  type KeyObject,
} from 'node:crypto';
import { encodeAlgorithm, readAlgorithm, type AlgorithmIdentifier } from '../asn1/algorithm-identifier.js';
import { Asn1 } from '../asn1/asn1.js';
import * as der from '../asn1/der.js';
import { malformed, unsupportedAlgorithm } from '../errors.js';
import { toBigInt } from './big-numbers.js';
import { exportPrivateKey, importPrivateKey } from './key-generation.js';
import {
  decodePublicKey,
  describeKey,
  groupNumbers,
  publicKeyOf,
  publicNumber,
  toKeyObject,
  X942_DH,
  type PublicKey,
} from './public-key.js';
import { findWeakness } from './weak-keys.js';

const PKCS3_DH = '1.2.840.113549.1.3.1';
/** Twice the strength of the largest group that OpenSSL takes. */
const EXPONENT_BYTES = 64;

export const canAgree = ({ type }: PublicKey): boolean => ['dh', 'ec', 'x25519', 'x448'].includes(type);

const algorithmOf = (key: PublicKey): AlgorithmIdentifier =>
  readAlgorithm(Asn1.parse(key.der, 'public key').fields('public key').next('algorithm'));

/** A bare public value, taken as a member of the group or curve of `model`. */
export const inGroupOf = (model: PublicKey, value: Buffer): PublicKey =>
  decodePublicKey(der.sequence(algorithmOf(model).der, der.bitString(value)));

export function sameGroup(a: PublicKey, b: PublicKey): boolean {
  if (a.type !== 'dh' || b.type !== 'dh') return canAgree(a) && a.type === b.type && a.curve === b.curve;
  const [first, second] = [groupNumbers(a), groupNumbers(b)];
  return first.prime === second.prime && first.generator === second.generator;
}

const privateKeyFrom = (algorithm: Buffer, exponent: Buffer): KeyObject =>
  importPrivateKey(der.sequence(der.integer(0), algorithm, der.octetString(exponent)));

function randomExponent(order: bigint | undefined): Buffer {
  const random = toBigInt(randomBytes(EXPONENT_BYTES));
  return der.integer((order ? random % (order - 3n) : random) + 2n);
}

/** An X9.42 key in the 2048-bit group of RFC 3526 §3, whose prime is safe. */
export function generateDhKey(): KeyObject {
  const prime = toBigInt(getDiffieHellman('modp14').getPrime());
  const order = prime >> 1n;
  const parameters = der.sequence(der.integer(prime), der.integer(2), der.integer(order));
  return privateKeyFrom(encodeAlgorithm(X942_DH, parameters), randomExponent(order));
}

/** RFC 2631 §2.1.5, and for curves the check that the point lies on the curve. */
function validate(peer: PublicKey): void {
  if (!canAgree(peer))
    throw unsupportedAlgorithm(`A key of type ${describeKey(peer)} cannot agree on a key.`);
  const weakness = findWeakness(peer, 0);
  if (weakness) throw malformed(`The key for the key agreement is unsafe: ${weakness}.`);
}

/** A new private key in the peer's group or on its curve. */
export function generateKeyFor(peer: PublicKey): KeyObject {
  validate(peer);
  if (peer.type === 'x25519') return generateKeyPairSync('x25519').privateKey;
  if (peer.type === 'x448') return generateKeyPairSync('x448').privateKey;
  if (peer.curve) return generateKeyPairSync('ec', { namedCurve: peer.curve }).privateKey;
  try {
    return privateKeyFrom(algorithmOf(peer).der, randomExponent(groupNumbers(peer).order));
  } catch {
    throw malformed('The Diffie-Hellman group cannot be used.');
  }
}

/** Node derives only from PKCS#3 keys, which hold the same numbers under another OID. */
function asPkcs3(privateKey: KeyObject, peer: PublicKey): { privateKey: KeyObject; publicKey: KeyObject } {
  const { prime, generator } = groupNumbers(peer);
  const algorithm = encodeAlgorithm(PKCS3_DH, der.sequence(der.integer(prime), der.integer(generator)));
  const fields = Asn1.parse(exportPrivateKey(privateKey), 'private key').fields('private key');
  fields.next('version');
  fields.next('algorithm');
  const value = der.integer(publicNumber(peer));
  return {
    privateKey: privateKeyFrom(algorithm, fields.next('key').octets('private key')),
    publicKey: toKeyObject(decodePublicKey(der.sequence(algorithm, der.bitString(value)))),
  };
}

/** ZZ, with its leading zeros (RFC 2631 §2.1.2). The peer is validated under our parameters, not its own. */
export function sharedSecret(privateKey: KeyObject, peer: PublicKey): Buffer {
  const own = publicKeyOf(privateKey);
  if (!sameGroup(own, peer))
    throw malformed(`The key agreement needs a key with the parameters of the ${describeKey(own)} key.`);
  const member = inGroupOf(own, peer.value);
  validate(member);
  try {
    return diffieHellman(
      own.type === 'dh' ? asPkcs3(privateKey, member) : { privateKey, publicKey: toKeyObject(member) },
    );
  } catch {
    throw malformed('No key can be agreed with this public key.');
  }
}
