import type { IncomingMessage } from 'node:http';
import { isIP, isIPv4, SocketAddress } from 'node:net';
import { peerAddress } from './listen.js';

/** More than any chain of proxies has. What a client sends before them costs nothing. */
const MAX_HOPS = 32;

/** Without port, brackets and zone, and in the one spelling that a socket would give. */
function addressIn(entry: string): string | undefined {
  const spellings = [entry, /^\[(.*)\](?::\d+)?$/.exec(entry)?.[1], /^(.*):\d{1,5}$/.exec(entry)?.[1]];
  const address = spellings.find((text) => text !== undefined && isIP(text));
  if (address === undefined || isIPv4(address)) return address;
  return peerAddress(new SocketAddress({ address: address.replace(/%.*/, ''), family: 'ipv6' }).address);
}

/**
 * Leaves only plain addresses in X-Forwarded-For. Fastify takes an entry as it stands, so a port, which some proxies
 * add, would make each connection a new client and a trusted proxy a stranger. Nothing before an entry that is no
 * address is believed: the client then counts as the proxy that wrote it.
 */
export function cleanForwardedFor({ headers }: Pick<IncomingMessage, 'headers'>): void {
  const header = headers['x-forwarded-for'];
  if (header === undefined) return;
  const entries = String(header).split(',').slice(-MAX_HOPS);
  const hops = entries.flatMap((entry) => entry.trim() || []).map(addressIn);
  headers['x-forwarded-for'] = hops.slice(hops.lastIndexOf(undefined) + 1).join();
}
