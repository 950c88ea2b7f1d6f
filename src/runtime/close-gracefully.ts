import type { Server } from 'node:http';
import { SECOND } from './clock.js';

const GRACE = 20 * SECOND;

/** Lets requests in flight finish, and drops each connection as it falls idle. */
export async function closeGracefully(server: Server): Promise<void> {
  const sweep = setInterval(() => server.closeIdleConnections(), 20);
  const deadline = setTimeout(() => server.closeAllConnections(), GRACE);
  await new Promise((resolve) => server.close(resolve));
  clearInterval(sweep);
  clearTimeout(deadline);
}
