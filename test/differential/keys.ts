// The same keys for node:crypto, which our code uses, and for the WebCrypto of pkijs.
import { checkPrimeSync, createPrivateKey, generateKeyPairSync, hkdfSync } from 'node:crypto';
import fc from 'fast-check';
import * as pkijs from 'pkijs';
import * as der from '#pki/asn1/der.js';
import { modInverse, toBigInt } from '#pki/crypto/big-numbers.js';
import type { DigestName } from '#pki/crypto/digest.js';
import { exportPrivateKey } from '#pki/crypto/key-generation.js';
import { publicKeyOf, type PublicKey } from '#pki/crypto/public-key.js';
import { createSigner } from '#pki/crypto/signature.js';
import { engine } from '#pki/files/pkcs12-common.js';
import { buildCertificate } from '#pki/x509/certificate-builder.js';
import { decodeCertificate, type Certificate } from '#pki/x509/certificate.js';
import type { Name } from '#pki/x509/name.js';

export { engine };

/** What the WebCrypto of pkijs says about a wrong key or ciphertext. Any other error is pkijs refusing the message. */
export const WRONG_KEY = /bad decrypt|wrong final block|Decryption failed|unsupported state/;

/** The same in every run, as are its PKCS#1 v1.5 signatures, so that a seed always damages the same bytes. */
function fixedRsaKey() {
  const e = 65537n;
  const [p, q] = ['p', 'q'].map((label) => {
    let candidate = toBigInt(Buffer.from(hkdfSync('sha256', label, '', '', 128))) | (3n << 1022n) | 1n;
    while (!checkPrimeSync(candidate)) candidate += 2n;
    return candidate;
  });
  const d = modInverse(e, (p - 1n) * (q - 1n));
  const numbers = [0n, p * q, e, d, p, q, d % (p - 1n), d % (q - 1n), modInverse(q, p)];
  return createPrivateKey({ key: der.sequenceOf(numbers.map(der.integer)), format: 'der', type: 'pkcs1' });
}

const onCurve = (namedCurve: string) => generateKeyPairSync('ec', { namedCurve }).privateKey;

export const KEYS = {
  rsa: fixedRsaKey(),
  'P-256': onCurve('P-256'),
  'P-384': onCurve('P-384'),
  'P-521': onCurve('P-521'),
};
export type KeyName = keyof typeof KEYS;
export const keyNames = fc.constantFrom(...(Object.keys(KEYS) as KeyName[]));

export const PUBLIC_KEYS = Object.fromEntries(
  Object.entries(KEYS).map(([name, key]) => [name, publicKeyOf(key)]),
);
export const keyInfoOf = ({ der }: PublicKey) => pkijs.PublicKeyInfo.fromBER(der);
export const forPkijs = ({ der }: Certificate) => pkijs.Certificate.fromBER(der);

/** A key's algorithm and value. pkijs does not keep the bytes around them. */
export const keyText = ({ algorithm, value }: Pick<PublicKey, 'algorithm' | 'value'>) =>
  `${algorithm} ${value.toString('hex')}`;
export const keyTextFrom = ({ algorithm, subjectPublicKey }: pkijs.PublicKeyInfo) =>
  keyText({ algorithm: algorithm.algorithmId, value: Buffer.from(subjectPublicKey.valueBlock.valueHexView) });
export const keyWith = (text: string) => Object.values(PUBLIC_KEYS).find((key) => keyText(key) === text);

export const HASHES = ['SHA-1', 'SHA-256', 'SHA-384', 'SHA-512'] as const;
export const hashes = fc.constantFrom(...HASHES);
export const digestNamed = (hash: string) => hash.replace('SHA-', 'sha') as DigestName;

export interface Signing {
  readonly key: KeyName;
  readonly hash: (typeof HASHES)[number];
  /** Heeded by pkijs with an RSA key. We verify RSA-PSS, and never sign with it. */
  readonly prefersPss: boolean;
}

export const signings: fc.Arbitrary<Signing> = fc.record({
  key: keyNames,
  hash: hashes,
  prefersPss: fc.boolean(),
});
export const REPEATABLE: Signing = { key: 'rsa', hash: 'SHA-256', prefersPss: false };

export const signerFor = ({ key, hash }: Signing) => createSigner(KEYS[key], digestNamed(hash));

export function cryptoKeyFor({ key, hash, prefersPss }: Signing) {
  const algorithm =
    key === 'rsa'
      ? { name: prefersPss ? 'RSA-PSS' : 'RSASSA-PKCS1-v1_5', hash }
      : { name: 'ECDSA', namedCurve: key };
  return engine.importKey('pkcs8', exportPrivateKey(KEYS[key]), algorithm, false, ['sign']);
}

/** A certificate for one of the keys, for where only its names and key count. */
export async function certificateFor(key: KeyName, issuer: Name, serial: bigint) {
  const content = {
    version: 1 as const,
    subject: issuer,
    publicKey: PUBLIC_KEYS[key],
    notBefore: new Date(0),
    notAfter: new Date(0),
    extensions: [],
  };
  return decodeCertificate(await buildCertificate(content, serial, issuer, signerFor(REPEATABLE)));
}
