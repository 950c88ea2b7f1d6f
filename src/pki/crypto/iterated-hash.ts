import * as crypto from 'node:crypto';
import { CryptoThread, shortJobs, type Job } from './crypto-thread.js';

/** Below this, handing a job to another thread costs more than doing it. */
const FEW_ITERATIONS = 100;
const MANY_ITERATIONS = 10_000;

/** A string result spares a buffer a round, and copying it by hand a second native call. */
const iterate = (({ hash }, [name, input, count]) => {
  const state = hash(name, Buffer.from(input, 'binary'), 'buffer');
  for (let round = 1; round < count; round++) {
    const next = hash(name, state, 'binary');
    for (let index = 0; index < next.length; index++) state[index] = next.charCodeAt(index);
  }
  return state.toString('binary');
}) satisfies Job<[name: string, input: string, count: number], string>;

const iterateBriefly = shortJobs.define(iterate);
/** Long jobs take turns on a thread of their own, so that they take at most one core and hold up no short one. */
const iterateLong = new CryptoThread().define(iterate);

/** Applies a hash `count` times, each time to the result of the last. */
export async function iteratedHash(name: string, input: Buffer, count: number): Promise<Buffer> {
  const job: Parameters<typeof iterate>[1] = [name, input.toString('binary'), count];
  if (count <= FEW_ITERATIONS) return Buffer.from(iterate(crypto, job), 'binary');
  return Buffer.from(await (count > MANY_ITERATIONS ? iterateLong : iterateBriefly)(job), 'binary');
}
