import { randomBytes, scrypt } from 'node:crypto';
import { secretsEqual } from '#pki/crypto/digest.js';
import { OperatorError } from '#runtime/operator-error.js';

/** Stored with each hash, so that it can be raised. 16 MiB a check. */
const COST = { N: 2 ** 14, r: 8, p: 5 };
export const SHORTEST_PASSWORD = 15;

export interface PasswordHash {
  readonly cost: typeof COST;
  readonly salt: Buffer;
  readonly hash: Buffer;
}

function derive(password: string, salt: Buffer, cost: typeof COST): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    scrypt(password.normalize('NFKC'), salt, 32, cost, (error, hash) => {
      if (error) reject(error);
      else resolve(hash);
    });
  });
}

/** 128 random bits, in hex so that a double click selects all of it. */
export const randomPassword = (): string => randomBytes(16).toString('hex');

export async function hashPassword(password: string): Promise<PasswordHash> {
  if (password.length < SHORTEST_PASSWORD)
    throw new OperatorError(`A password needs at least ${SHORTEST_PASSWORD} characters.`);
  const salt = randomBytes(16);
  return { cost: COST, salt, hash: await derive(password, salt, COST) };
}

/** Takes as long without a hash as with one, so that the time does not tell which accounts exist. */
export async function isPassword(password: string, stored: PasswordHash | undefined): Promise<boolean> {
  const hash = await derive(password, stored?.salt ?? Buffer.alloc(16), stored?.cost ?? COST);
  return stored !== undefined && secretsEqual(hash, stored.hash);
}
