import { hash } from 'node:crypto';
import { Worker } from 'node:worker_threads';

/** Below this, handing a job to another thread costs more than doing it. */
const FEW_ITERATIONS = 100;
const MANY_ITERATIONS = 10_000;

/** Self-contained, because its source also runs in the worker. A string result spares a buffer a round. */
function iterate(oneShot: typeof hash, name: string, input: Uint8Array, count: number): Buffer {
  const state = oneShot(name, Buffer.from(input), 'buffer');
  for (let round = 1; round < count; round++) state.write(oneShot(name, state, 'binary'), 'binary');
  return state;
}

const WORKER_SOURCE = `
  const { parentPort } = require('node:worker_threads');
  const { hash } = require('node:crypto');
  const iterate = ${iterate.toString()};
  parentPort.on('message', (job) => parentPort.postMessage(iterate(hash, ...job)));`;

interface Waiter {
  resolve(result: Buffer): void;
  reject(error: Error): void;
}

interface Thread {
  readonly worker: Worker;
  readonly waiters: Waiter[];
}

/** Long jobs take turns on one thread, so that they can take at most one core and hold up no short one. */
const threads: Partial<Record<'short' | 'long', Thread>> = {};

function startThread(lane: keyof typeof threads): Thread {
  const worker = new Worker(WORKER_SOURCE, {
    eval: true,
    execArgv: [],
    resourceLimits: { maxYoungGenerationSizeMb: 2 },
  });
  const waiters: Waiter[] = [];
  worker.on('message', (result: Uint8Array) => {
    waiters.shift()?.resolve(Buffer.from(result));
    if (waiters.length === 0) worker.unref();
  });
  worker.on('error', (error) => {
    threads[lane] = undefined;
    for (const waiter of waiters) waiter.reject(error);
  });
  return { worker, waiters };
}

/** Applies a hash `count` times, each time to the result of the last. */
export function iteratedHash(name: string, input: Buffer, count: number): Promise<Buffer> {
  if (count <= FEW_ITERATIONS) return Promise.resolve(iterate(hash, name, input, count));
  const lane = count > MANY_ITERATIONS ? 'long' : 'short';
  const { worker, waiters } = (threads[lane] ??= startThread(lane));
  return new Promise((resolve, reject) => {
    waiters.push({ resolve, reject });
    worker.ref();
    worker.postMessage([name, Uint8Array.from(input), count]);
  });
}
