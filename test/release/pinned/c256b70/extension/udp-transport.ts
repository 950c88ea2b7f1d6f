// One message a datagram, on loopback. Every protocol works over it.
import { randomUUID } from 'node:crypto';
import { createSocket, type RemoteInfo, type Socket } from 'node:dgram';
import { once } from 'node:events';
import type { Dispatcher, Transport } from 'enrollgate';

export function udpTransport(dispatcher: Dispatcher): Transport {
  let socket: Socket | undefined;

  async function answer(bytes: Buffer, { address, port }: RemoteInfo): Promise<void> {
    const arrival = { exchangeId: randomUUID(), transport: 'udp', peer: address };
    const reply = await dispatcher.dispatch(bytes, arrival);
    socket?.send(reply.bytes, port, address);
  }

  return {
    name: 'udp',

    async start() {
      socket = createSocket('udp4', (bytes, sender) => void answer(bytes, sender));
      await once(socket.bind(0, '127.0.0.1'), 'listening');
      return [{ name: 'UDP', address: `udp://127.0.0.1:${socket.address().port}` }];
    },

    stop() {
      socket?.close();
      socket = undefined;
      return Promise.resolve();
    },
  };
}
