import type { Reply } from '#dispatch/protocol.js';
import type { Registry } from '#dispatch/registry.js';
import { Undeliverable } from '#store/outbox.js';

export function sendTo(registry: Registry, address: URL, message: Reply): Promise<void> {
  const transport = registry.transports.find(({ schemes }) => schemes?.includes(address.protocol));
  if (!transport?.send) throw new Undeliverable(`No transport sends to ${address.protocol} addresses.`);
  return transport.send(address, message);
}
