import { checkPrimeSync } from 'node:crypto';
import { attempt, PkiError } from '../errors.js';
import { modPow, squareRoot } from './big-numbers.js';
import { checkUsable, groupNumbers, publicNumber, rsaNumbers, type PublicKey } from './public-key.js';
import { curve25519Or448Weakness } from './small-order.js';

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

/**
 * A multiple of every number up to 350. A multiplication costs the square of the modulus's length, and
 * a stranger chooses that, so beyond 3072 bits the bound falls as fast: to 12 at 16,384 bits.
 */
function smallOrdersFor(modulusBits: number): bigint {
  const bound = 350 * Math.min(1, (3072 / modulusBits) ** 2);
  return SMALL_PRIMES.reduce((product, prime) => {
    let power = 1n;
    while (power * prime <= bound) power *= prime;
    return product * power;
  }, 1n);
}

/** RFC 2631 §2.1.5, FIPS 186-4 §A.2.2. To prove p prime would take seconds, so nothing here rests on that. */
function groupWeakness(key: PublicKey): string | undefined {
  const group = attempt(() => groupNumbers(key));
  if (!group) return 'its domain parameters are incomplete';
  const { prime, generator, order } = group;
  const value = publicNumber(key);
  if (value < 2n || value > prime - 2n) return 'its public value is out of range';
  if (generator < 2n || generator > prime - 2n) return 'its generator is out of range';
  if (SMALL_PRIMES.some((factor) => prime % factor === 0n)) return 'its modulus is not prime';
  if (order !== undefined && order >> 159n === 0n) return 'its subgroup has fewer than 160 bits';
  if (order === undefined || 2n * order + 1n === prime) {
    const smallOrders = smallOrdersFor(prime.toString(2).length);
    const isSmall = [generator, value].some((member) => modPow(member, smallOrders, prime) === 1n);
    return isSmall ? 'its generator or public value has a small order' : undefined;
  }
  if (order >> MAX_SUBGROUP_BITS) return `its subgroup has more than ${MAX_SUBGROUP_BITS} bits`;
  if (modPow(value, order, prime) !== 1n) return 'its public value is outside its subgroup';
  if (modPow(generator, order, prime) !== 1n) return 'its generator is outside its subgroup';
  return checkPrimeSync(order) ? undefined : 'the order of its subgroup is not prime';
}

/** Why a key of an acceptable type and size is still unsafe, as the end of a sentence. */
export function findWeakness(key: PublicKey, minimumRsaExponent: number): string | undefined {
  if (key.type === 'rsa' || key.type === 'rsa-pss') return rsaWeakness(key, minimumRsaExponent);
  if (key.type === 'dsa' || key.type === 'dh') return groupWeakness(key);
  try {
    checkUsable(key);
    return curve25519Or448Weakness(key);
  } catch (error) {
    if (!(error instanceof PkiError)) throw error;
    return key.type === 'ec' ? 'its point is not on its curve' : 'it is not a valid key';
  }
}
