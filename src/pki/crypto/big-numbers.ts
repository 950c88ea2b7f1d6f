/** Four bits at a time, so that no choice of exponent makes it much dearer than its squarings. */
export function modPow(base: bigint, exponent: bigint, modulus: bigint): bigint {
  const powers = new Map<string, bigint>();
  for (let digit = 0, power = 1n; digit < 16; digit++, power = (power * base) % modulus)
    powers.set(digit.toString(16), power);
  let result = 1n;
  for (const digit of exponent.toString(16)) {
    for (let bit = 0; bit < 4; bit++) result = (result * result) % modulus;
    result = (result * (powers.get(digit) ?? 1n)) % modulus;
  }
  return result;
}

/** The integer square root, by Newton's method. */
export function squareRoot(value: bigint): bigint {
  if (value < 2n) return value;
  let root = 1n << BigInt(value.toString(16).length * 2);
  for (let next = (root + value / root) >> 1n; next < root; next = (root + value / root) >> 1n) root = next;
  return root;
}

/** By Euclid's extended algorithm. Undefined where the two have a common factor. */
export function modInverse(value: bigint, modulus: bigint): bigint | undefined {
  let [remainder, nextRemainder, factor, nextFactor] = [modulus, value % modulus, 0n, 1n];
  while (nextRemainder !== 0n) {
    const quotient = remainder / nextRemainder;
    [remainder, nextRemainder] = [nextRemainder, remainder - quotient * nextRemainder];
    [factor, nextFactor] = [nextFactor, factor - quotient * nextFactor];
  }
  return remainder === 1n ? (factor + modulus) % modulus : undefined;
}

/** Big-endian and unsigned. */
export const toBigInt = (bytes: Buffer): bigint => BigInt(`0x0${bytes.toString('hex')}`);
