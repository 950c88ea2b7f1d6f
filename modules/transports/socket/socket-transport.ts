import { createServer, type Server, type Socket } from 'node:net';
import { createSecureContext, type SecureContext } from 'node:tls';
import { Injectable } from '@nestjs/common';
import { Settings, type ValuesOf } from '#config/settings.js';
import { Dispatcher } from '#dispatch/dispatcher.js';
import type { Reply } from '#dispatch/protocol.js';
import { Registry } from '#dispatch/registry.js';
import { FramedExchange } from '#dispatch/tcp/framed-exchange.js';
import { framingOf } from '#dispatch/tcp/frames.js';
import type { Endpoint, Transport } from '#dispatch/transport.js';
import type { Arrival } from '#enrollment/model.js';
import { newId } from '#runtime/ids.js';
import { formatAddress, listen, peerAddress } from '#runtime/listen.js';
import { Log } from '#runtime/log.js';
import { TlsFiles } from '#runtime/tls.js';
import { Connection } from './connection.js';
import { pushFrame } from './push.js';
import { socketSettings } from './settings.js';

type Listener = ValuesOf<typeof socketSettings>['socket']['listeners'][number];

/** Messages straight over TCP (RFC 2510 §5.2, RFC 5273 §5). A client collects a late answer by asking for it. */
@Injectable()
export class SocketTransport implements Transport {
  readonly name = 'socket';
  readonly schemes = ['tcp:'];
  private readonly servers: Server[] = [];
  /** Each with the promise of its end. */
  private readonly connections = new Map<Connection, Promise<unknown>>();
  private readonly countByPeer = new Map<string, number>();

  constructor(
    registry: Registry,
    private readonly dispatcher: Dispatcher,
    private readonly framed: FramedExchange,
    private readonly tls: TlsFiles,
    private readonly settings: Settings,
    private readonly log: Log,
  ) {
    registry.transports.push(this);
  }

  async start(): Promise<Endpoint[]> {
    const { host, tls } = this.settings.values;
    const { socket } = this.settings.of(socketSettings);
    const listeners: Listener[] = [{ port: socket.port, requireTls: false }, ...socket.listeners];
    const isRequired = listeners.some(({ requireTls }) => requireTls);
    let context: SecureContext | undefined;
    if (isRequired || (tls.certificate && tls.key)) {
      context = createSecureContext(await this.tls.identity('socket.listeners'));
      this.tls.onReload((identity) => (context = createSecureContext(identity)));
    }
    const endpoints: Endpoint[] = [];
    for (const [index, listener] of listeners.entries()) {
      const server = createServer({ allowHalfOpen: true, noDelay: true }, (client) =>
        this.accept(client, listener, context),
      );
      const port = await listen(
        server,
        host,
        listener.port,
        index === 0 ? 'socket.port' : 'socket.listeners',
      );
      server.on('error', (error) => this.log.error('a connection could not be accepted', error));
      this.servers.push(server);
      endpoints.push({
        name: index === 0 ? 'Socket' : `Socket ${index + 1}`,
        address: `${listener.requireTls ? 'tls' : 'tcp'}://${formatAddress(host, port)}`,
      });
    }
    return endpoints;
  }

  async stop(): Promise<void> {
    for (const server of this.servers.splice(0)) server.close();
    for (const connection of this.connections.keys()) connection.close();
    await Promise.all(this.connections.values());
  }

  send(address: URL, { bytes }: Reply): Promise<void> {
    return pushFrame(address, bytes);
  }

  private accept(socket: Socket, { profile, requireTls }: Listener, tls: SecureContext | undefined): void {
    const { timeout, connections, connectionsPerAddress } = this.settings.of(socketSettings).socket;
    const peer = peerAddress(socket.remoteAddress);
    socket.on('error', () => socket.destroy());
    if (this.connections.size >= connections || (this.countByPeer.get(peer) ?? 0) >= connectionsPerAddress) {
      this.log.debug('a surplus connection was dropped', { peer });
      socket.destroy();
      return;
    }
    const arrival = (): Arrival => ({ exchangeId: newId(), transport: this.name, peer, profile });
    const connection = new Connection(socket, {
      timeout,
      sizeLimit: this.settings.limits.messageSize,
      tls,
      requireTls,
      recognizes: (bytes) => this.dispatcher.recognizes(bytes),
      answer: async ({ kind, bytes }) =>
        kind === 'frame'
          ? this.framed.answer(bytes, arrival())
          : (await this.dispatcher.dispatch(bytes, arrival())).bytes,
      refuse: async (error, { kind, bytes }) =>
        kind === 'frame'
          ? this.framed.refuse({ ...framingOf(bytes), closes: true }, error, arrival())
          : (await this.dispatcher.refuse(error, arrival())).bytes,
    });
    const closed = new Promise((resolve) => socket.once('close', resolve));
    const served = connection
      .serve()
      .catch((error: unknown) => this.log.error('a connection failed', error, { peer }));
    this.count(peer, 1);
    this.connections.set(
      connection,
      Promise.all([closed, served]).finally(() => {
        this.connections.delete(connection);
        this.count(peer, -1);
      }),
    );
  }

  private count(peer: string, change: 1 | -1): void {
    const count = (this.countByPeer.get(peer) ?? 0) + change;
    if (count > 0) this.countByPeer.set(peer, count);
    else this.countByPeer.delete(peer);
  }
}
