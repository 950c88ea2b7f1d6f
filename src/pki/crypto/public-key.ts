import { createPublicKey, ECDH, type KeyObject } from 'node:crypto';
import { encodeAlgorithm, readAlgorithm } from '../asn1/algorithm-identifier.js';
import { Asn1 } from '../asn1/asn1.js';
import * as der from '../asn1/der.js';
import { Tag } from '../asn1/tags.js';
import { attempt, malformed, unsupportedAlgorithm } from '../errors.js';
import { digest, sha256 } from './digest.js';

export type KeyType =
  'rsa' | 'rsa-pss' | 'ec' | 'ed25519' | 'ed448' | 'x25519' | 'x448' | 'dsa' | 'dh' | 'unknown';

/** A SubjectPublicKeyInfo (RFC 5280 §4.1.2.7), with its bytes as received. */
export interface PublicKey {
  readonly der: Buffer;
  readonly type: KeyType;
  readonly algorithm: string;
  /** The content of subjectPublicKey. */
  readonly value: Buffer;
  /** The size of the modulus, for RSA, DSA and DH. */
  readonly modulusBits?: number;
  /** The name of a known curve, or else its OID. */
  readonly curve?: string;
}

export const RSA_ENCRYPTION = '1.2.840.113549.1.1.1';
const X500_RSA = '2.5.8.1.1';

export const KEY_TYPES: Readonly<Partial<Record<string, KeyType>>> = {
  [RSA_ENCRYPTION]: 'rsa',
  [X500_RSA]: 'rsa', // RFC 1423 §4.1.1
  '1.2.840.113549.1.1.10': 'rsa-pss',
  '1.2.840.10045.2.1': 'ec',
  '1.3.101.110': 'x25519',
  '1.3.101.111': 'x448',
  '1.3.101.112': 'ed25519',
  '1.3.101.113': 'ed448',
  '1.2.840.10040.4.1': 'dsa',
  '1.2.840.10046.2.1': 'dh',
  '1.2.840.113549.1.3.1': 'dh',
};

export const CURVES: Readonly<Record<string, string>> = {
  '1.2.840.10045.3.1.7': 'P-256',
  '1.3.132.0.34': 'P-384',
  '1.3.132.0.35': 'P-521',
  '1.3.36.3.3.2.8.1.1.7': 'brainpoolP256r1',
  '1.3.36.3.3.2.8.1.1.11': 'brainpoolP384r1',
  '1.3.36.3.3.2.8.1.1.13': 'brainpoolP512r1',
};

const OPENSSL_CURVES: Partial<Record<string, string>> = {
  'P-256': 'prime256v1',
  'P-384': 'secp384r1',
  'P-521': 'secp521r1',
};

/** Old encoders leave out the sign byte, so these integers are read as unsigned. */
export const unsigned = (node: Asn1, what: string): bigint =>
  BigInt(`0x${node.integerBytes(what).toString('hex')}`);

export function rsaNumbers(key: Pick<PublicKey, 'value'>): { modulus: bigint; exponent: bigint } {
  const fields = Asn1.parse(key.value, 'RSA public key').fields('RSA public key');
  const modulus = unsigned(fields.next('modulus'), 'RSA modulus');
  const exponent = unsigned(fields.next('exponent'), 'RSA exponent');
  fields.end();
  return { modulus, exponent };
}

export const X942_DH = '1.2.840.10046.2.1';

export interface GroupNumbers {
  readonly prime: bigint;
  readonly generator: bigint;
  /** PKCS#3 parameters do not state it. */
  readonly order: bigint | undefined;
}

/** RFC 3279 §2.3.2, §2.3.3: DSA lists its parameters as p, q, g and X9.42 as p, g, q. */
export function groupNumbers(key: PublicKey): GroupNumbers {
  const { parameters } = readAlgorithm(
    Asn1.parse(key.der, 'public key').fields('public key').next('algorithm'),
  );
  const [prime, second, third] = parameters?.children ?? [];
  const [generator, order] =
    key.type === 'dsa' ? [third, second] : [second, key.algorithm === X942_DH && third];
  if (!prime || !generator) throw malformed(`The ${key.type.toUpperCase()} key lacks its domain parameters.`);
  return {
    prime: unsigned(prime, 'prime'),
    generator: unsigned(generator, 'generator'),
    order: order ? unsigned(order, 'subgroup order') : undefined,
  };
}

/** The y of a DSA or DH key. */
export const publicNumber = ({ value }: PublicKey): bigint =>
  unsigned(Asn1.parse(value, 'public value'), 'public value');

/** Also takes the implicitly tagged form that CRMF uses. */
export function readPublicKey(node: Asn1): PublicKey {
  const fields = node.fields('public key');
  const { oid, parameters } = readAlgorithm(fields.next('algorithm'));
  const bits = fields.next('key');
  const value = bits.bits('public key');
  fields.end();
  if (bits.tag !== Tag.bitString || bits.content[0] !== 0)
    throw malformed('The public key is not a plain BIT STRING of whole bytes.');
  const type = KEY_TYPES[oid] ?? 'unknown';
  const key = { der: node.retagged(Tag.sequence), type, algorithm: oid, value };
  if (type === 'rsa' || type === 'rsa-pss')
    return { ...key, modulusBits: rsaNumbers(key).modulus.toString(2).length };
  if (type === 'dsa' || type === 'dh') {
    if (!parameters) throw malformed(`The ${type.toUpperCase()} key lacks its domain parameters.`);
    const prime = unsigned(parameters.fields('domain parameters').next('prime'), 'prime');
    return { ...key, modulusBits: prime.toString(2).length };
  }
  if (type !== 'ec') return key;
  const curve = parameters?.tag === Tag.oid ? parameters.oid('curve') : 'unnamed curve';
  return { ...key, curve: CURVES[curve] ?? curve };
}

export const decodePublicKey = (bytes: Buffer): PublicKey => readPublicKey(Asn1.parse(bytes, 'public key'));

export function publicKeyOf(key: KeyObject): PublicKey {
  const publicKey = key.type === 'private' ? createPublicKey(key) : key;
  return decodePublicKey(publicKey.export({ type: 'spki', format: 'der' }));
}

/** As in `rsa-2048`, `P-256` or `ed25519`. */
export function describeKey(key: PublicKey): string {
  if (key.type === 'unknown') return key.algorithm;
  return key.curve ?? (key.modulusBits ? `${key.type}-${key.modulusBits}` : key.type);
}

/** The key under the OID that today's software knows. */
export function modernForm(key: PublicKey): PublicKey {
  if (key.algorithm !== X500_RSA) return key;
  return decodePublicKey(der.sequence(encodeAlgorithm(RSA_ENCRYPTION, der.NULL), der.bitString(key.value)));
}

function uncompressed({ curve = '', value }: PublicKey): Buffer {
  try {
    return ECDH.convertKey(value, OPENSSL_CURVES[curve] ?? curve) as Buffer;
  } catch {
    throw malformed('The public key is not a point on its curve.');
  }
}

/** subjectPublicKey in the one form that everyone reads: positive numbers in DER, or a point in full (RFC 5480 §2.2). */
export function plainValue(key: PublicKey): Buffer {
  if (key.type === 'dsa' || key.type === 'dh') return der.integer(publicNumber(key));
  if (key.type === 'ec' && key.value[0] !== 4) return uncompressed(key);
  if (key.type !== 'rsa' && key.type !== 'rsa-pss') return key.value;
  const { modulus, exponent } = rsaNumbers(key);
  return der.sequence(der.integer(modulus), der.integer(exponent));
}

/** A key as it crosses to another thread: a bare point where a curve is named, or else a SubjectPublicKeyInfo. */
export interface PortableKey {
  readonly curve?: string;
  readonly bytes: string;
}

/** OpenSSL 3 imports a point in half the time of DER, which counts for the commonest key. */
const isPlainP256 = ({ curve, value }: PublicKey): boolean =>
  curve === 'P-256' && value[0] === 4 && value.length === 65;

function checkImportable(key: PublicKey): void {
  if (key.type === 'unknown' || (key.curve && !Object.values(CURVES).includes(key.curve))) {
    throw unsupportedAlgorithm(`The key type ${describeKey(key)} is not supported. Use P-256 or RSA.`);
  }
  // The point at infinity imports, but cannot be used.
  if (key.type === 'ec' && key.value.length < 2)
    throw malformed('The public key is not a point on its curve.');
}

export function portableForm(key: PublicKey): PortableKey {
  checkImportable(key);
  return isPlainP256(key)
    ? { curve: key.curve, bytes: key.value.toString('binary') }
    : { bytes: modernForm(key).der.toString('binary') };
}

function importFormOf(key: PublicKey): Parameters<typeof createPublicKey>[0] {
  if (!isPlainP256(key)) return { key: modernForm(key).der, format: 'der', type: 'spki' };
  const { curve, value } = key;
  return {
    key: { kty: 'EC', crv: curve, x: value.toString('base64url', 1, 33), y: value.toString('base64url', 33) },
    format: 'jwk',
  };
}

const keyObjects = new WeakMap<PublicKey, KeyObject>();
const importedElsewhere = new WeakSet<PublicKey>();

/** OpenSSL checks on import that a point lies on its curve. */
export function toKeyObject(key: PublicKey): KeyObject {
  let keyObject = keyObjects.get(key);
  if (keyObject) return keyObject;
  checkImportable(key);
  try {
    keyObject = createPublicKey(importFormOf(key));
  } catch {
    throw malformed(
      `The public key is not ${key.type === 'ec' ? 'a point on its curve' : `a valid ${key.type} key`}.`,
    );
  }
  keyObjects.set(key, keyObject);
  return keyObject;
}

/** For a key that OpenSSL has imported in another thread. */
export const markUsable = (key: PublicKey): void => void importedElsewhere.add(key);

/** Throws what `toKeyObject` would. */
export function checkUsable(key: PublicKey): void {
  if (!importedElsewhere.has(key)) toKeyObject(key);
}

/** RFC 5280 §4.2.1.2, method 1. */
export const keyIdentifier = (key: PublicKey): Buffer => digest('sha1', key.value);

/** SHA-256 of the SubjectPublicKeyInfo: what people compare. */
export const keyFingerprint = (key: PublicKey): Buffer => sha256(key.der);

/**
 * Equal for all public keys that one private key controls, however encoded: another RSA exponent or
 * OID, a compressed or negated point. A compromised key cannot come back in such a disguise. Nor can anyone
 * sign under a stranger's identity: a DSA or DH value counts with its group, since whoever picks the generator
 * can know the logarithm of any value. The database holds identities, so a change needs a migration.
 */
export function keyIdentity(key: PublicKey): Buffer {
  if (key.type === 'rsa' || key.type === 'rsa-pss') return sha256(der.integer(rsaNumbers(key).modulus));
  if (key.type === 'dsa' || key.type === 'dh') {
    const { prime, generator } = groupNumbers(key);
    return sha256(der.sequenceOf([prime, generator, publicNumber(key)].map(der.integer)));
  }
  if (key.type !== 'ec') return sha256(key.value);
  const isCompressed = key.value[0] === 2 || key.value[0] === 3;
  return sha256(key.value.subarray(1, isCompressed ? undefined : (key.value.length + 1) / 2));
}

/** However each is encoded, since a certificate may hold a key in another form than its request did. */
export function sameKey(a: PublicKey, b: PublicKey): boolean {
  if (a.type !== b.type || a.curve !== b.curve || a.modulusBits !== b.modulusBits) return false;
  const isEqual = (): boolean =>
    keyIdentity(a).equals(keyIdentity(b)) && (a.value.equals(b.value) || plainValue(a).equals(plainValue(b)));
  return a.der.equals(b.der) || (attempt(isEqual) ?? false);
}
