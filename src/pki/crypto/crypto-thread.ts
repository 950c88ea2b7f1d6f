// A second thread for the cryptography that every request needs. Waking a thread costs as much as a
// signature, so jobs and results travel in batches, which Node's own thread pool cannot do.
import * as nodeCrypto from 'node:crypto';
import { Worker } from 'node:worker_threads';

/** Its source is what runs in the thread, so it can use nothing but its arguments. */
export type Job<Input, Result> = (crypto: typeof nodeCrypto, input: Input) => Result | Promise<Result>;

type Outcome = { result: unknown } | { failure: string };

interface Call {
  readonly message: readonly [job: number, input: unknown];
  readonly resolve: (result: never) => void;
  readonly reject: (error: Error) => void;
}

/** Small enough that the thread starts on some jobs while the event loop still prepares the next. */
const MAX_BATCH = 8;

const THREAD_SOURCE = `
  const { parentPort } = require('node:worker_threads');
  const crypto = require('node:crypto');
  const jobs = [];
  async function run([job, input]) {
    try {
      return { result: await jobs[job](crypto, input) };
    } catch (error) {
      return { failure: String(error) };
    }
  }
  let previous = Promise.resolve();
  parentPort.on('message', ([newJobs, batch]) => {
    for (const source of newJobs) jobs.push(new Function('return ' + source)());
    previous = previous.then(async () => parentPort.postMessage(await Promise.all(batch.map(run))));
  });`;

/** Starts with the first call, and does not keep the process alive. */
export class CryptoThread {
  private readonly jobs: string[] = [];
  private readonly unsent: Call[] = [];
  private readonly sent: Call[] = [];
  private thread: { readonly worker: Worker; knownJobs: number } | undefined;

  /** Pass bytes as strings: a Buffer would take the whole pool that it is cut from with it. */
  define<Input, Result>(job: Job<Input, Result>): (input: Input) => Promise<Result> {
    const index = this.jobs.push(job.toString()) - 1;
    return (input) =>
      new Promise((resolve, reject) => {
        const waiting = this.unsent.push({ message: [index, input], resolve, reject });
        if (waiting === MAX_BATCH) this.send();
        else if (waiting === 1) setImmediate(() => this.send());
      });
  }

  private send(): void {
    const batch = this.unsent.splice(0);
    if (batch.length === 0) return;
    this.sent.push(...batch);
    try {
      const thread = (this.thread ??= { worker: this.start(), knownJobs: 0 });
      thread.worker.ref();
      thread.worker.postMessage([this.jobs.slice(thread.knownJobs), batch.map(({ message }) => message)]);
      thread.knownJobs = this.jobs.length;
    } catch (cause) {
      const error = new Error('The thread for cryptography takes no job.', { cause });
      for (const call of this.sent.splice(-batch.length)) call.reject(error);
    }
  }

  private start(): Worker {
    const worker = new Worker(THREAD_SOURCE, {
      eval: true,
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: 12 },
    });
    worker.on('message', (outcomes: Outcome[]) => {
      if (worker !== this.thread?.worker) return;
      for (const outcome of outcomes) {
        const call = this.sent.shift();
        if ('result' in outcome) call?.resolve(outcome.result as never);
        else call?.reject(new Error(outcome.failure));
      }
      if (this.sent.length === 0) worker.unref();
    });
    let cause = '';
    worker.on('error', (error) => (cause = `: ${error.message}`)); // 'exit' follows.
    worker.on('exit', () => {
      this.thread = undefined;
      const error = new Error(`The thread for cryptography ended${cause}.`);
      for (const call of this.sent.splice(0)) call.reject(error);
    });
    return worker;
  }
}

export const shortJobs = new CryptoThread();
