import type { Reply } from '../../../../src/dispatch/protocol.js';
import type { Registry } from '../../../../src/dispatch/registry.js';
import { Undeliverable } from '../../../../src/store/outbox.js';

export function sendTo(registry: Registry, address: URL, message: Reply): Promise<void> {
  const transport = registry.transports.find(({ schemes }) => schemes?.includes(address.protocol));
  if (!transport?.send) throw new Undeliverable(`No transport sends to ${address.protocol} addresses.`);
  return transport.send(address, message);
}
