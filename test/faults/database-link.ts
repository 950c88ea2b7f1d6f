import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { inject } from 'vitest';
import { createDatabase } from '../support/test-gateway.js';

/** The wire between a gateway and the real database, which a test can cut. */
export class DatabaseLink {
  private readonly sockets = new Set<Socket>();
  private readonly server = createServer({ noDelay: true }, (client) => this.join(client));
  private isCut = false;
  private isFrozen = false;
  private doomed: string | undefined;

  /** The URL of a new database behind this link. */
  async open() {
    await once(this.server.listen(0, '127.0.0.1'), 'listening');
    const { pathname } = new URL(await createDatabase());
    return `postgres://enrollgate@127.0.0.1:${(this.server.address() as AddressInfo).port}${pathname}`;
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
    const database = connect(`${inject('postgresSocket')}/.s.PGSQL.5432`);
    let isDoomed = false;
    client.on('data', (chunk) => {
      if (this.doomed && chunk.includes(this.doomed)) [isDoomed, this.doomed] = [true, undefined];
      database.write(chunk);
    });
    database.on('data', (chunk) =>
      isDoomed && chunk.includes('COMMIT') ? client.destroy() : client.write(chunk),
    );
    for (const socket of [client, database]) {
      this.sockets.add(socket);
      if (this.isFrozen) socket.pause();
      socket.on('error', () => undefined);
      socket.on('close', () => [client, database].forEach((each) => this.sockets.delete(each.destroy())));
    }
  }
}
