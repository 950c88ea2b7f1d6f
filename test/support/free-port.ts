import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';

/** Below those that the system gives out by itself, from 32768 up. Each of the eight workers has its own. */
const PORTS_PER_WORKER = 2500;
const FIRST = 11_000 + ((Number(process.env.VITEST_POOL_ID ?? 1) - 1) % 8) * PORTS_PER_WORKER;

/** Two runs on one machine start at different places. */
let next = randomInt(PORTS_PER_WORKER);

async function isFree(port: number) {
  const server = createServer().listen(port, '127.0.0.1');
  try {
    await once(server, 'listening');
  } catch (error) {
    if (error.code === 'EADDRINUSE') return false;
    throw error;
  }
  await once(server.close(), 'close');
  return true;
}

/** For a peer that cannot pick its own port, or as an address where nothing listens. No other test is given it meanwhile. */
export async function freePort() {
  for (let tried = 0; tried < PORTS_PER_WORKER; tried++) {
    const port = FIRST + (next++ % PORTS_PER_WORKER);
    if (await isFree(port)) return port;
  }
  throw new Error(`No port from ${FIRST} on is free.`);
}
