import { sign, verify, type KeyObject } from 'node:crypto';
import { readAlgorithm } from '../asn1/algorithm-identifier.js';
import { Asn1 } from '../asn1/asn1.js';
import { sameGroup } from './key-agreement.js';
import { importPrivateKey } from './key-generation.js';
import {
  KEY_TYPES,
  keyIdentity,
  publicKeyOf,
  rsaNumbers,
  toKeyObject,
  type PublicKey,
} from './public-key.js';

/** Room for a 16,384-bit RSA key with all its parts. */
const MAX_PKCS8_BYTES = 12 * 1024;
/** OpenSSL uses no DSA or DH group of more than 10,000 bits. Both sizes leave room for a header and a sign byte. */
const MAX_GROUP_NUMBER_BYTES = 1260;
const MAX_DSA_SECRET_BYTES = 68;

/** To import a DSA or DH key OpenSSL computes its public value, which takes cubic time in numbers of any size. */
function isSafeToImport(pkcs8: Buffer, { type }: PublicKey): boolean {
  if (pkcs8.length > MAX_PKCS8_BYTES) return false;
  const fields = Asn1.parse(pkcs8, 'private key').fields('private key');
  fields.next('version');
  const { oid, parameters } = readAlgorithm(fields.next('algorithm'));
  if (KEY_TYPES[oid] !== type) return false;
  if (type !== 'dsa' && type !== 'dh') return true;
  const prime = parameters?.children[0]?.content.length ?? Infinity;
  const secret = fields.next('key').octets('private key').length;
  return (
    prime <= MAX_GROUP_NUMBER_BYTES &&
    secret <= (type === 'dsa' ? MAX_DSA_SECRET_BYTES : MAX_GROUP_NUMBER_BYTES)
  );
}

/** RFC 8017 §3.2 */
function isRsaPair(privateKey: KeyObject, publicKey: PublicKey): boolean {
  const jwk = privateKey.export({ format: 'jwk' });
  const number = (name: 'd' | 'p' | 'q' | 'dp' | 'dq' | 'qi'): bigint =>
    BigInt(`0x0${Buffer.from(jwk[name] ?? '', 'base64url').toString('hex')}`);
  const { modulus, exponent } = rsaNumbers(publicKey);
  const [p, q] = [number('p'), number('q')];
  const inverts = (value: bigint, prime: bigint): boolean => (exponent * value) % (prime - 1n) === 1n;
  return (
    p * q === modulus &&
    [number('d'), number('dp')].every((value) => inverts(value, p)) &&
    [number('d'), number('dq')].every((value) => inverts(value, q)) &&
    (number('qi') * q) % p === 1n
  );
}

/** RSA and EC keys in PKCS#8 state their public half, which anyone can copy. So the private half is put to the test. */
export function isKeyPair(pkcs8: Buffer, publicKey: PublicKey): boolean {
  try {
    if (!isSafeToImport(pkcs8, publicKey)) return false;
    const privateKey = importPrivateKey(pkcs8);
    const stated = publicKeyOf(privateKey);
    if (stated.type !== publicKey.type || !keyIdentity(stated).equals(keyIdentity(publicKey))) return false;
    if (stated.type === 'rsa') return isRsaPair(privateKey, publicKey);
    if (['dh', 'x25519', 'x448'].includes(stated.type)) return sameGroup(stated, publicKey);
    const hash = stated.type.startsWith('ed') ? null : 'sha256';
    return verify(hash, publicKey.der, toKeyObject(publicKey), sign(hash, publicKey.der, privateKey));
  } catch {
    return false;
  }
}
