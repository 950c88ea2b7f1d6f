import { sign, verify, type KeyObject } from 'node:crypto';
import { sameGroup } from './key-agreement.js';
import { importPrivateKey } from './key-generation.js';
import { keyIdentity, publicKeyOf, rsaNumbers, toKeyObject, type PublicKey } from './public-key.js';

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
