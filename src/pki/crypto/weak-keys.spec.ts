import {
  checkPrimeSync,
  diffieHellman,
  generateKeyPairSync,
  generatePrimeSync,
  getDiffieHellman,
  verify,
} from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { encodeAlgorithm } from '../asn1/algorithm-identifier.js';
import * as der from '../asn1/der.js';
import { modInverse, modPow, toBigInt } from './big-numbers.js';
import {
  decodePublicKey,
  groupNumbers,
  keyIdentity,
  publicKeyOf,
  publicNumber,
  RSA_ENCRYPTION,
  sameKey,
  toKeyObject,
  X942_DH,
} from './public-key.js';
import { findWeakness } from './weak-keys.js';

const prime = (options = {}) => generatePrimeSync(512, { ...options, bigint: true });
const rsa = (modulus: bigint, exponent = 65537n) =>
  decodePublicKey(
    der.sequence(
      encodeAlgorithm(RSA_ENCRYPTION, der.NULL),
      der.bitString(der.sequence(der.integer(modulus), der.integer(exponent))),
    ),
  );

const keyOf = (algorithm: string, value: Buffer, ...parameters: bigint[]) =>
  decodePublicKey(
    der.sequence(
      encodeAlgorithm(algorithm, der.optionalSequenceOf(parameters.map(der.integer))),
      der.bitString(value),
    ),
  );
const dsa = (y: bigint, p: bigint, q: bigint, g: bigint) =>
  keyOf('1.2.840.10040.4.1', der.integer(y), p, q, g);
const soundDsa = publicKeyOf(
  generateKeyPairSync('dsa', { modulusLength: 1024, divisorLength: 160 }).publicKey,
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
    expect([
      findWeakness(rsa(p * q), 65537),
      findWeakness(rsa(p * q, 3n), 3),
      findWeakness(soundDsa, 3),
    ]).toEqual([undefined, undefined, undefined]);
  });

  it('finds a point off the curve', () => {
    const { der: encoded } = publicKeyOf(generateKeyPairSync('ec', { namedCurve: 'P-256' }).publicKey);
    encoded[encoded.length - 1] ^= 1;
    expect(findWeakness(decodePublicKey(encoded), 65537)).toContain('not on its curve');
  });
});

describe('a key of small order', () => {
  const littleEndian = (value: bigint, length: number) =>
    Buffer.from(value.toString(16).padStart(2 * length, '0'), 'hex').reverse();
  const [p25519, p448] = [2n ** 255n - 19n, 2n ** 448n - 2n ** 224n - 1n];
  const order8 = [
    325606250916557431795983626356110631294008115727848805560023387167927233504n,
    39382357235489614581723060781553021112529911719440698176882885853963445705823n,
  ];
  /** RFC 7748 §4.1 */
  const toEdwards = (u: bigint) => ((u - 1n) * modInverse(u + 1n, p25519)!) % p25519;

  it.each([
    ...[0n, 1n, p25519 - 1n, p25519, p25519 + 1n, 1n + 2n ** 255n, ...order8].map(
      (u) => ['x25519', keyOf('1.3.101.110', littleEndian(u, 32))] as const,
    ),
    ...[0n, 1n, p448 - 1n, p448 + 1n].map(
      (u) => ['x448', keyOf('1.3.101.111', littleEndian(u, 56))] as const,
    ),
  ])('is found for %s, where OpenSSL agrees on no secret (%#)', (type, key) => {
    const { privateKey } = generateKeyPairSync(type as 'x25519');
    expect(() => diffieHellman({ privateKey, publicKey: toKeyObject(key) })).toThrow();
    expect(findWeakness(key, 3)).toMatch(/small order|not reduced/);
  });

  /** Later releases of Node 24 refuse these signatures themselves. A relying party need not. */
  const neutral = toKeyObject(keyOf('1.3.101.112', littleEndian(1n, 32)));
  const takesForgeries = verify(null, Buffer.of(0), neutral, littleEndian(1n, 64));

  it.each([0n, 2n ** 255n, 1n, p25519 - 1n, p25519 + 1n, ...order8.map(toEdwards)])(
    'is found for Ed25519, where a signature needs no private key (%#)',
    (y) => {
      const key = keyOf('1.3.101.112', littleEndian(y, 32));
      const messages = Array.from({ length: 64 }, (_, index) => Buffer.of(index));
      if (takesForgeries)
        expect(messages.some((data) => verify(null, data, toKeyObject(key), littleEndian(1n, 64)))).toBe(
          true,
        );
      expect(findWeakness(key, 3)).toMatch(/small order|not reduced/);
    },
  );

  it.each([0n, 2n ** 455n, 1n, p448 - 1n])('is found for Ed448 (%#)', (y) => {
    expect(findWeakness(keyOf('1.3.101.113', littleEndian(y, 57)), 3)).toContain('small order');
  });

  it.each(['ed25519', 'ed448', 'x25519', 'x448'])('is not found in new %s keys', (type) => {
    for (let count = 0; count < 10; count++)
      expect(findWeakness(publicKeyOf(generateKeyPairSync(type as 'ed25519').publicKey), 3)).toBeUndefined();
  });

  it('is found for DSA and DH, however the parameters hide it', () => {
    const q = generatePrimeSync(160, { bigint: true });
    const p = nextPrime(prime() * 6n * q + 1n, 6n * q);
    const ofOrder = (order: bigint) =>
      [2n, 3n, 5n, 7n, 11n, 13n, 17n, 19n, 23n, 29n, 31n, 37n, 41n, 43n, 47n]
        .map((base) => modPow(base, (p - 1n) / order, p))
        .find((member) => member !== 1n)!;
    const [g, third] = [ofOrder(q), ofOrder(3n)];
    const pkcs3 = (y: bigint, ...group: bigint[]) => keyOf('1.2.840.113549.1.3.1', der.integer(y), ...group);
    const safePrime = toBigInt(getDiffieHellman('modp14').getPrime());
    expect(
      [
        dsa(g, p, q, 1n),
        dsa(g, p, q, third),
        dsa(third, p, q, g),
        dsa(third, p, 3n * q, g),
        dsa(g, 3n * p, q, g),
        pkcs3(third, p, g),
        keyOf(X942_DH, der.integer(third), p, g, (p - 1n) / 2n),
        dsa(modPow(g, 7n, p), p, q, g),
        pkcs3(2n ** 300n, safePrime, 2n),
      ].map((key) => findWeakness(key, 3)),
    ).toEqual([
      'its generator is out of range',
      'its generator is outside its subgroup',
      'its public value is outside its subgroup',
      'the order of its subgroup is not prime',
      'its modulus is not prime',
      'its generator or public value has a small order',
      'its generator or public value has a small order',
      undefined,
      undefined,
    ]);
  });

  it.each([
    [3072, 349n, true],
    [8192, 47n, true],
    [8192, 53n, false],
    [16_384, 11n, true],
    [16_384, 13n, false],
  ])('is sought less far in a larger group: %i bits, order %i', (bits, order, isFound) => {
    // Modulo a power of one prime, a member of any order that divides prime - 1 is quick to make.
    const factor = nextPrime((2n ** 1023n / order / 2n) * order * 2n + 2n * order + 1n, 2n * order);
    const modulus = factor ** BigInt(bits / 1024);
    let member = modPow(3n, (factor - 1n) / order, factor);
    for (let step = 0; step < 4; step++) {
      const excess = modPow(member, order, modulus) - 1n;
      member = (member * (modulus + 1n - ((excess * modInverse(order, modulus)!) % modulus))) % modulus;
    }
    expect(member ** order % modulus).toBe(1n);
    const weakness = findWeakness(keyOf('1.2.840.113549.1.3.1', der.integer(member), modulus, 2n), 3);
    expect(weakness).toBe(isFound ? 'its generator or public value has a small order' : undefined);
  });
});

describe('keyIdentity', () => {
  it("is another for a stranger's public value under a generator of one's own, or as a modulus", () => {
    const { prime: p, order: q } = groupNumbers(soundDsa);
    const y = publicNumber(soundDsa);
    // Its private key is 7, and no check of the parameters can tell.
    const disguised = dsa(y, p, q!, modPow(y, modInverse(7n, q!)!, p));
    expect(modPow(groupNumbers(disguised).generator, 7n, p)).toBe(y);
    expect(findWeakness(disguised, 3)).toBeUndefined();
    for (const other of [disguised, rsa(y)]) {
      expect(keyIdentity(other)).not.toEqual(keyIdentity(soundDsa));
      expect(sameKey(other, soundDsa)).toBe(false);
    }
  });

  it('is the same for one private key as DSA and as DH', () => {
    const { prime: p, order: q, generator: g } = groupNumbers(soundDsa);
    expect(keyIdentity(keyOf(X942_DH, soundDsa.value, p, g, q!))).toEqual(keyIdentity(soundDsa));
  });

  it('sees through another exponent and a compressed point', () => {
    const modulus = prime() * prime();
    expect(keyIdentity(rsa(modulus, 65539n))).toEqual(keyIdentity(rsa(modulus)));
    const key = publicKeyOf(generateKeyPairSync('ec', { namedCurve: 'P-256' }).publicKey);
    expect(keyIdentity({ ...key, value: Buffer.concat([Buffer.of(2), key.value.subarray(1, 33)]) })).toEqual(
      keyIdentity(key),
    );
  });
});
