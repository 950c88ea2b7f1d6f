import { connect } from 'node:net';

const CONCURRENCY = 32;
const TIMEOUT_MS = 10_000;

export interface Prepared {
  /** A whole HTTP request. */
  readonly bytes: Buffer;
  /** Whether this is a good answer to it. */
  check(body: Buffer): boolean;
}

export interface LoadResult {
  readonly sent: number;
  readonly good: number;
  /** Good answers a second. */
  readonly rate: number;
  readonly slowestMs: number;
}

export function httpPost(path: string, mediaType: string, body: Buffer): Buffer {
  return Buffer.concat([
    Buffer.from(
      `POST ${path} HTTP/1.0\r\nContent-Type: ${mediaType}\r\nContent-Length: ${body.length}\r\n\r\n`,
    ),
    body,
  ]);
}

const readBuffer = Buffer.alloc(64 * 1024);

/** A connection that fails gives what had arrived, which no check will pass. The load shares the cores, so it is frugal. */
function exchange(port: number, request: Buffer): Promise<Buffer> {
  return new Promise((resolve) => {
    const chunks: Buffer[] = [];
    const callback = (length: number): boolean =>
      chunks.push(Buffer.from(readBuffer.subarray(0, length))) > 0;
    const socket = connect({ port, host: '127.0.0.1', onread: { buffer: readBuffer, callback } });
    const finish = (): void => {
      clearTimeout(timer);
      socket.destroy();
      resolve(Buffer.concat(chunks));
    };
    const timer = setTimeout(finish, TIMEOUT_MS);
    socket.on('end', finish).on('error', finish).write(request);
  });
}

function isGood(request: Prepared, response: Buffer | undefined): boolean {
  try {
    return response !== undefined && request.check(response.subarray(response.indexOf('\r\n\r\n') + 4));
  } catch {
    return false;
  }
}

/** Sends each request on a new connection, 32 at once. Answers are checked after the clock has stopped. */
export async function runLoad(
  port: number,
  requests: readonly Prepared[],
  onStop?: () => void,
): Promise<LoadResult> {
  const responses: Buffer[] = [];
  const queue = requests.entries();
  const startedAt = performance.now();
  let slowestMs = 0;
  let lastAnswerAt = startedAt;
  await Promise.all(
    Array.from({ length: CONCURRENCY }, async () => {
      for (const [index, { bytes }] of queue) {
        const sentAt = performance.now();
        const response = (responses[index] = await exchange(port, bytes));
        slowestMs = Math.max(slowestMs, performance.now() - sentAt);
        // The wait for a connection that a server dropped is not counted against it.
        if (response.length > 0) lastAnswerAt = performance.now();
      }
    }),
  );
  onStop?.();
  const good = requests.filter((request, index) => isGood(request, responses[index])).length;
  return { sent: requests.length, good, rate: (1000 * good) / (lastAnswerAt - startedAt), slowestMs };
}

/** For the gateway, which must answer every request well. */
export async function runFlawless(
  port: number,
  requests: readonly Prepared[],
  onStop?: () => void,
): Promise<LoadResult> {
  const result = await runLoad(port, requests, onStop);
  if (result.good < result.sent) throw new Error(`Only ${result.good} of ${result.sent} answers were good.`);
  return result;
}
