import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { inject } from 'vitest';
import { createDatabase } from '../support/test-gateway.js';

/** The wire between a gateway and the real database, which a test can cut. */
export class DatabaseLink {
  private readonly sockets = new Set<Socket>();
  private readonly server = createServer({ noDelay: true, allowHalfOpen: true }, (client) =>
    this.join(client),
  );
  private isCut = false;
  private isFrozen = false;
  private doomed: string | undefined;
  private lastWords: { text: string; act: (client: Socket) => void } | undefined;
  private readonly silenced = new WeakSet<Socket>();
  private port: number | undefined;

  /** The URL of a new database behind this link. */
  async open() {
    const { pathname } = new URL(await createDatabase());
    return `postgres://enrollgate@${await this.listen()}${pathname}`;
  }

  /** Gives the link's own host and port. */
  async listen() {
    await once(this.server.listen(0, '127.0.0.1'), 'listening');
    return `127.0.0.1:${(this.server.address() as AddressInfo).port}`;
  }

  /** New connections go to the server on this port, as when an address moves. */
  pointAt(port: number) {
    this.port = port;
  }

  /** Nothing more passes over the present connections, not even that one end has closed. New ones work. */
  silence() {
    for (const socket of this.sockets) this.silenced.add(socket);
  }

  /** As soon as a statement with this text has reached the server. With `reset`, its sender alone sees the end. */
  silenceAfter(text: string, { reset = false } = {}) {
    return new Promise<void>((resolve) => {
      const act = (client: Socket) => {
        this.silence();
        if (reset) client.resetAndDestroy();
        resolve();
      };
      this.lastWords = { text, act };
    });
  }

  cut() {
    this.isCut = true;
    for (const socket of this.sockets) socket.destroy();
  }

  /** Neither answers nor fails, like a host that has lost its power. */
  freeze() {
    this.isFrozen = true;
    for (const socket of this.sockets) socket.pause();
  }

  mend() {
    this.isCut = this.isFrozen = false;
    for (const socket of this.sockets) socket.resume();
  }

  /** The next transaction that sends this text commits, and its sender never learns of that. */
  loseAcknowledgement(text: string) {
    this.doomed = text;
  }

  close() {
    this.cut();
    this.server.close();
  }

  private join(client: Socket) {
    if (this.isCut) return client.destroy();
    const database = this.port
      ? connect({ host: '127.0.0.1', port: this.port, noDelay: true })
      : connect(`${inject('postgresSocket')}/.s.PGSQL.5432`);
    const isSilent = () => this.silenced.has(client);
    let isDoomed = false;
    client.on('data', (chunk) => {
      if (isSilent()) return;
      if (this.doomed && chunk.includes(this.doomed)) [isDoomed, this.doomed] = [true, undefined];
      database.write(chunk);
      if (this.lastWords && chunk.includes(this.lastWords.text)) {
        this.lastWords.act(client);
        this.lastWords = undefined;
      }
    });
    database.on('data', (chunk) => {
      if (isSilent()) return;
      if (isDoomed && chunk.includes('COMMIT')) client.destroy();
      else client.write(chunk);
    });
    const end = () => {
      if (!isSilent()) for (const each of [client, database]) this.sockets.delete(each.destroy());
    };
    client.on('end', end);
    for (const socket of [client, database]) {
      this.sockets.add(socket);
      if (this.isFrozen) socket.pause();
      socket.on('error', () => undefined);
      socket.on('close', end);
    }
  }
}
