import { checkPrimeSync, generateKeyPairSync, generatePrimeSync } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { encodeAlgorithm } from './algorithm-identifier.js';
import { modPow } from './big-numbers.js';
import * as der from './der.js';
import { decodePublicKey, keyIdentity, publicKeyOf, RSA_ENCRYPTION } from './public-key.js';
import { findWeakness } from './weak-keys.js';

const prime = (options = {}) => generatePrimeSync(512, { ...options, bigint: true });
const rsa = (modulus: bigint, exponent = 65537n) =>
  decodePublicKey(
    der.sequence(
      encodeAlgorithm(RSA_ENCRYPTION, der.NULL),
      der.bitString(der.sequence(der.integer(modulus), der.integer(exponent))),
    ),
  );

function nextPrime(start: bigint, step = 2n) {
  let candidate = start;
  while (!checkPrimeSync(candidate)) candidate += step;
  return candidate;
}

/** As the flawed generator builds them: k·M + (65537^a mod M), where M is the product of the first 39 primes. */
function rocaPrime(exponent: bigint) {
  const primorial = Array.from({ length: 166 }, (_, index) => BigInt(index + 2))
    .filter((candidate) => checkPrimeSync(candidate))
    .reduce((product, factor) => product * factor);
  return nextPrime((prime() >> 220n) * primorial + modPow(65537n, exponent, primorial), primorial);
}

describe('findWeakness', () => {
  const [p, q] = [prime(), prime()];

  it.each([
    ['an exponent of 3', rsa(p * q, 3n), 'exponent'],
    ['an even exponent', rsa(p * q, 65538n), 'exponent'],
    ['a huge exponent', rsa(p * q, 2n ** 256n + 1n), 'exponent'],
    ['a small factor', rsa(p * q * 751n), 'small factor'],
    ['close factors', rsa(p * nextPrime(p + 2n ** 258n)), 'too close'],
    ['a square', rsa(p * p), 'too close'],
    ['ROCA', rsa(rocaPrime(123_456_789n) * rocaPrime(987_654_321n)), 'ROCA'],
  ])('finds %s', (_, key, words) => {
    expect(findWeakness(key, 65537)).toContain(words);
  });

  it('passes sound keys', () => {
    const dsa = publicKeyOf(
      generateKeyPairSync('dsa', { modulusLength: 1024, divisorLength: 160 }).publicKey,
    );
    expect([findWeakness(rsa(p * q), 65537), findWeakness(rsa(p * q, 3n), 3), findWeakness(dsa, 3)]).toEqual([
      undefined,
      undefined,
      undefined,
    ]);
  });

  it('finds a point off the curve', () => {
    const { der: encoded } = publicKeyOf(generateKeyPairSync('ec', { namedCurve: 'P-256' }).publicKey);
    encoded[encoded.length - 1] ^= 1;
    expect(findWeakness(decodePublicKey(encoded), 65537)).toContain('not on its curve');
  });
});

describe('keyIdentity', () => {
  it('sees through another exponent and a compressed point', () => {
    const modulus = prime() * prime();
    expect(keyIdentity(rsa(modulus, 65539n))).toEqual(keyIdentity(rsa(modulus)));
    const key = publicKeyOf(generateKeyPairSync('ec', { namedCurve: 'P-256' }).publicKey);
    expect(keyIdentity({ ...key, value: Buffer.concat([Buffer.of(2), key.value.subarray(1, 33)]) })).toEqual(
      keyIdentity(key),
    );
  });
});
