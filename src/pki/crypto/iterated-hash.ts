import { CRYPTO_JOBS } from './crypto-jobs.js';
import { longJobs, shortJobs } from './crypto-thread.js';

/** Below this, handing a job to another thread costs more than doing it. */
const FEW_ITERATIONS = 100;
const MANY_ITERATIONS = 10_000;

/** Applies a hash `count` times, each time to the result of the last. */
export async function iteratedHash(name: string, input: Buffer, count: number): Promise<Buffer> {
  const job = { name, input: input.toString('binary'), count };
  if (count <= FEW_ITERATIONS) return Buffer.from(CRYPTO_JOBS.iterateHash(job), 'binary');
  const thread = count > MANY_ITERATIONS ? longJobs : shortJobs;
  return Buffer.from(await thread.run('iterateHash', job), 'binary');
}
