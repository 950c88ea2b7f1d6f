import { readAlgorithm } from './algorithm-identifier.js';
import { Asn1 } from './asn1.js';
import { modPow, squareRoot } from './big-numbers.js';
import { PkiError } from './errors.js';
import { rsaNumbers, checkUsable, unsigned, type PublicKey } from './public-key.js';

export const X942_DH = '1.2.840.10046.2.1';
const FERMAT_ROUNDS = 100;
const MAX_SUBGROUP_BITS = 512n;

/** The primes below 752, as NIST SP 800-89 §5.3.3 asks. */
const SMALL_PRIMES = Array.from({ length: 750 }, (_, index) => index + 2)
  .filter((candidate, index, all) => all.slice(0, index).every((divisor) => candidate % divisor !== 0))
  .map(BigInt);

/** A ROCA modulus (CVE-2017-15361) is a power of 65537 modulo each of the first 39 primes. */
const ROCA_RESIDUES = SMALL_PRIMES.slice(1, 39).map((prime) => {
  const powers = new Set<bigint>();
  for (let power = 1n; !powers.has(power); power = (power * 65537n) % prime) powers.add(power);
  return { prime, powers };
});

/** Most non-squares show in their residues, which spares the costly root. */
const SQUARE_RESIDUES = [64n, 63n, 65n, 11n, 17n, 19n].map((modulus) => ({
  modulus,
  squares: new Set(Array.from({ length: Number(modulus) }, (_, value) => BigInt(value * value) % modulus)),
}));

const isSquare = (value: bigint): boolean =>
  SQUARE_RESIDUES.every(({ modulus, squares }) => squares.has(value % modulus)) &&
  squareRoot(value) ** 2n === value;

/** Fermat's method finds factors that lie close together (CVE-2022-26320). */
function hasCloseFactors(modulus: bigint): boolean {
  let middle = squareRoot(modulus - 1n) + 1n;
  let excess = middle * middle - modulus;
  for (let round = 0; round < FERMAT_ROUNDS; round++) {
    if (isSquare(excess)) return true;
    excess += 2n * middle++ + 1n;
  }
  return false;
}

function rsaWeakness(key: PublicKey, minimumExponent: number): string | undefined {
  const { modulus, exponent } = rsaNumbers(key);
  if (exponent % 2n === 0n || exponent < minimumExponent || exponent >> 256n) {
    return `its RSA exponent must be odd, at least ${minimumExponent} and below 2^256`;
  }
  if (SMALL_PRIMES.some((prime) => modulus % prime === 0n)) return 'its RSA modulus has a small factor';
  if (ROCA_RESIDUES.every(({ prime, powers }) => powers.has(modulus % prime))) {
    return 'it comes from a generator with the ROCA flaw (CVE-2017-15361)';
  }
  return hasCloseFactors(modulus) ? 'the factors of its RSA modulus are too close together' : undefined;
}

/** RFC 2631 §2.1.5. DSA lists its parameters as p, q, g and X9.42 as p, g, q; PKCS#3 has no q. */
function groupWeakness(key: PublicKey): string | undefined {
  const { parameters } = readAlgorithm(
    Asn1.parse(key.der, 'public key').fields('public key').next('algorithm'),
  );
  const [primeNode, second, third] = parameters?.children ?? [];
  if (!primeNode || !second) return 'its domain parameters are incomplete';
  const prime = unsigned(primeNode, 'prime');
  const value = unsigned(Asn1.parse(key.value, 'public value'), 'public value');
  if (value < 2n || value > prime - 2n) return 'its public value is out of range';
  const orderNode = key.type === 'dsa' ? second : key.algorithm === X942_DH ? third : undefined;
  if (!orderNode) return undefined;
  const order = unsigned(orderNode, 'subgroup order');
  if (order >> 159n === 0n) return 'its subgroup has fewer than 160 bits';
  // A safe prime has no small subgroup beyond the values ruled out above.
  if (2n * order + 1n === prime) return undefined;
  if (order >> MAX_SUBGROUP_BITS) return `its subgroup has more than ${MAX_SUBGROUP_BITS} bits`;
  return modPow(value, order, prime) === 1n ? undefined : 'its public value is outside its subgroup';
}

/** Why a key of an acceptable type and size is still unsafe, as the end of a sentence. */
export function findWeakness(key: PublicKey, minimumRsaExponent: number): string | undefined {
  if (key.type === 'rsa' || key.type === 'rsa-pss') return rsaWeakness(key, minimumRsaExponent);
  if (key.type === 'dsa' || key.type === 'dh') return groupWeakness(key);
  try {
    checkUsable(key);
    return undefined;
  } catch (error) {
    if (!(error instanceof PkiError)) throw error;
    return key.type === 'ec' ? 'its point is not on its curve' : 'it is not a valid key';
  }
}
