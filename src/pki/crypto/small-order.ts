// Points of small order on the curves of RFC 7748. Anyone can sign for such a key, and knows every secret agreed with it.
import { toBigInt } from './big-numbers.js';
import type { KeyType, PublicKey } from './public-key.js';

const P25519 = 2n ** 255n - 19n;
const P448 = 2n ** 448n - 2n ** 224n - 1n;
const EDWARDS_ORDER_8 = 0x7a03ac9277fdc74ec6cc392cfa53202a0f67100d760b3cba4fd84d3d706a17c7n;

interface Curve {
  readonly prime: bigint;
  /** Where an Edwards key has the sign of x (RFC 8032 §5.1.2, §5.2.2). */
  readonly signBit?: bigint;
  /** The coordinates of the points of order 8. Those of a lower order have 0, 1 or -1 on every curve here. */
  readonly order8: readonly bigint[];
}

const CURVES: Partial<Record<KeyType, Curve>> = {
  ed25519: { prime: P25519, signBit: 1n << 255n, order8: [EDWARDS_ORDER_8, P25519 - EDWARDS_ORDER_8] },
  ed448: { prime: P448, signBit: 1n << 455n, order8: [] },
  x25519: {
    prime: P25519,
    order8: [
      0xb8495f16056286fdb1329ceb8d09da6ac49ff1fae35616aeb8413b7c7aebe0n,
      0x57119fd0dd4e22d8868e1c58c45c44045bef839c55b1d0b1248c50a3bc959c5fn,
    ],
  },
  x448: { prime: P448, order8: [] },
};

/** As `findWeakness` words it. Undefined also for a key of another type. */
export function curve25519Or448Weakness({ type, value }: PublicKey): string | undefined {
  const curve = CURVES[type];
  if (!curve) return undefined;
  const { prime, signBit = 0n, order8 } = curve;
  const coordinate = toBigInt(Buffer.from(value).reverse()) & ~signBit;
  // No key generator writes such a coordinate, and it would give a point a second spelling.
  if (coordinate >= prime) return 'its coordinate is not reduced';
  return [0n, 1n, prime - 1n, ...order8].includes(coordinate) ? 'its point has a small order' : undefined;
}
