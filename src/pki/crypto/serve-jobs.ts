// The worker's side of a `CryptoThread`.
import { parentPort } from 'node:worker_threads';

export type Jobs = Record<string, (input: never) => unknown>;
export type JobRequest = readonly [name: string, input: unknown];
export type JobOutcome = { result: unknown } | { failure: string };

async function perform(jobs: Jobs, [name, input]: JobRequest): Promise<JobOutcome> {
  try {
    const job = jobs[name];
    return job ? { result: await job(input as never) } : { failure: `There is no job ${name}.` };
  } catch (error) {
    return { failure: String(error) };
  }
}

/** Answers each batch with one of outcomes. Only their order tells whose they are, so batches take turns. */
export function serveJobs(jobs: Jobs): void {
  const port = parentPort;
  if (!port) throw new Error('Jobs are served only in a worker thread.');
  let previous = Promise.resolve();
  port.on('message', (batch: JobRequest[]) => {
    previous = previous.then(async () =>
      port.postMessage(await Promise.all(batch.map((request) => perform(jobs, request)))),
    );
  });
}
