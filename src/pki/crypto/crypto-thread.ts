// A second thread for the cryptography that every request needs. Waking a thread costs as much as a
// signature, so jobs and results travel in batches, which Node's own thread pool cannot do.
import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';
import type { CRYPTO_JOBS } from './crypto-jobs.js';
import type { JobOutcome, JobRequest, Jobs } from './serve-jobs.js';

interface Call {
  readonly request: JobRequest;
  readonly resolve: (result: never) => void;
  readonly reject: (error: Error) => void;
}

/** Small enough that the thread starts on some jobs while the event loop still prepares the next. */
const MAX_BATCH = 8;

/** Starts with the first call, and does not keep the process alive. */
export class CryptoThread<Served extends Jobs = typeof CRYPTO_JOBS> {
  private readonly unsent: Call[] = [];
  private readonly sent: Call[] = [];
  private worker: Worker | undefined;

  /** `program` calls `serveJobs`. A subpath import leads to the compiled file from a test and from the bundle too. */
  constructor(private readonly program = '#pki/crypto/crypto-worker.js') {}

  run<Name extends keyof Served & string>(
    name: Name,
    input: Parameters<Served[Name]>[0],
  ): Promise<Awaited<ReturnType<Served[Name]>>> {
    return new Promise((resolve, reject) => {
      const waiting = this.unsent.push({ request: [name, input], resolve, reject });
      if (waiting === MAX_BATCH) this.send();
      else if (waiting === 1) setImmediate(() => this.send());
    });
  }

  private send(): void {
    const batch = this.unsent.splice(0);
    if (batch.length === 0) return;
    this.sent.push(...batch);
    try {
      this.worker ??= this.start();
      this.worker.ref();
      this.worker.postMessage(batch.map(({ request }) => request));
    } catch (cause) {
      const error = new Error('The thread for cryptography takes no job.', { cause });
      for (const call of this.sent.splice(-batch.length)) call.reject(error);
    }
  }

  private start(): Worker {
    const worker = new Worker(createRequire(import.meta.url).resolve(this.program), {
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: 12 },
    });
    worker.on('message', (outcomes: JobOutcome[]) => {
      if (worker !== this.worker) return;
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
      this.worker = undefined;
      const error = new Error(`The thread for cryptography ended${cause}.`);
      for (const call of this.sent.splice(0)) call.reject(error);
    });
    return worker;
  }
}

export const shortJobs = new CryptoThread();
/** Long jobs take turns on a thread of their own, so that they take at most one core and hold up no short one. */
export const longJobs = new CryptoThread();
