import { once } from 'node:events';
import { isIPv6, type AddressInfo, type Server } from 'node:net';
import { codeOf, messageOf, OperatorError } from './operator-error.js';

const PROBLEMS: Partial<Record<string, string>> = {
  EADDRINUSE: 'the port is already in use',
  EACCES: 'this user may not open that port',
  EADDRNOTAVAIL: 'this machine has no such address',
  ENOTFOUND: 'the host name is unknown',
  EAI_AGAIN: 'the host name cannot be resolved',
};

export const formatAddress = (host: string, port: number): string =>
  `${isIPv6(host) ? `[${host}]` : host}:${port}`;

/** Returns the port, which the system picks for port 0. A failure names the setting to change. */
export async function listen(server: Server, host: string, port: number, setting: string): Promise<number> {
  try {
    await once(server.listen({ host, port, backlog: 4096 }), 'listening');
  } catch (error) {
    const problem = PROBLEMS[codeOf(error) ?? ''] ?? messageOf(error);
    throw new OperatorError(
      `Cannot listen on ${formatAddress(host, port)} (setting ${setting}): ${problem}.`,
    );
  }
  return (server.address() as AddressInfo).port;
}

/** The same client has the same address, whether the listener is IPv4 or dual-stack. */
export const peerAddress = (address: string | undefined): string =>
  address?.replace(/^::ffff:(?=\d+\.)/, '') ?? 'unknown';
