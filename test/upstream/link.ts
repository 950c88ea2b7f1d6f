import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createTlsServer, type ServerOptions } from 'node:https';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { readEnvelope } from '#modules/protocols/cmp/format/message.js';
import { Asn1 } from '#pki/asn1/asn1.js';

type Forward = () => Promise<Buffer>;

/** The line to an upstream CA, which a test can watch, cut and tamper with. */
export class Link {
  url = '';
  sent: { type: string; bytes: Buffer }[] = [];
  /** How many messages the gateway has stopped waiting for. */
  timedOut = 0;
  /** Returns the answer to pass on, or nothing to drop the connection. */
  handle?: (forward: Forward, type: string) => Promise<Buffer | undefined> | undefined;
  private readonly server;

  constructor(
    private readonly target: () => string,
    private readonly tls?: ServerOptions,
  ) {
    const listener = async (request, response) => {
      const bytes = await buffer(request);
      const { type } = readEnvelope(Asn1.parse(bytes, 'request')).body();
      this.sent.push({ type, bytes });
      response.once(
        'close',
        () => request.socket.readableEnded && !response.writableEnded && this.timedOut++,
      );
      const forward = async () => {
        const headers = { 'content-type': request.headers['content-type'] };
        return Buffer.from(
          await (await fetch(this.target(), { method: 'POST', body: bytes, headers })).arrayBuffer(),
        );
      };
      const answer = await (this.handle ? this.handle(forward, type) : forward());
      if (answer) response.end(answer);
      else response.destroy();
    };
    this.server = tls ? createTlsServer(tls, listener) : createServer(listener);
  }

  async open() {
    await once(this.server.listen(0, '127.0.0.1'), 'listening');
    this.url = `${this.tls ? 'https' : 'http'}://127.0.0.1:${(this.server.address() as AddressInfo).port}/`;
    return this;
  }

  close() {
    this.server.closeAllConnections();
    this.server.close();
  }

  reset() {
    this.sent = [];
    this.timedOut = 0;
    this.handle = undefined;
  }

  ofType(wanted: string) {
    return this.sent.filter(({ type }) => type === wanted).map(({ bytes }) => bytes);
  }
}
