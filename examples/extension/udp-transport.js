// One message a datagram, on loopback. Every protocol works over it.
import { randomUUID } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';

export function udpTransport(dispatcher) {
  let socket;
  return {
    name: 'udp',

    async start() {
      socket = createSocket('udp4', async (bytes, { address, port }) => {
        const arrival = { exchangeId: randomUUID(), transport: 'udp', peer: address };
        const reply = await dispatcher.dispatch(bytes, arrival);
        socket?.send(reply.bytes, port, address);
      });
      await once(socket.bind(0, '127.0.0.1'), 'listening');
      return [{ name: 'UDP', address: `udp://127.0.0.1:${socket.address().port}` }];
    },

    async stop() {
      socket?.close();
      socket = undefined;
    },
  };
}
