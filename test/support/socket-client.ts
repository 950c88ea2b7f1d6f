import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { onTestFinished } from 'vitest';
import { findElementEnd } from '#pki/asn1/framing.js';

export const uint32 = (value: number) => Buffer.from(value.toString(16).padStart(8, '0'), 'hex');

/** Written from the specifications, apart from the product's encoder. `header` is what follows the length. */
export const frame = (header: number[], value: Buffer = Buffer.alloc(0)) =>
  Buffer.concat([uint32(header.length + value.length), Buffer.from(header), value]);

/** A TCP client that is dropped when the test ends. */
export class SocketClient {
  readonly socket: Socket;
  readonly closed: Promise<unknown>;
  private received = Buffer.alloc(0);
  private wake = () => {};

  /** With `ca`, it speaks TLS. */
  constructor(address: string, { ca }: { ca?: Buffer } = {}) {
    const { hostname: host, port } = new URL(address);
    this.socket = ca ? connectTls({ host, port: Number(port), ca }) : connect({ host, port: Number(port) });
    this.socket.setNoDelay().on('error', () => undefined);
    this.socket.on('data', (chunk: Buffer) => {
      this.received = Buffer.concat([this.received, chunk]);
      this.wake();
    });
    this.closed = new Promise((resolve) => this.socket.once('close', resolve)).then(() => this.wake());
    onTestFinished(() => void this.socket.destroy());
  }

  send(bytes: Buffer | string) {
    this.socket.write(bytes);
    return this;
  }

  connected() {
    return once(this.socket, 'connect');
  }

  /** Closes the sending side, and gives all that the server sends before it closes its own. */
  async finish(bytes: Buffer | string = '') {
    this.socket.end(bytes);
    return this.untilClosed();
  }

  async untilClosed() {
    await this.closed;
    return this.received;
  }

  nextBer() {
    return this.take(() => findElementEnd(this.received));
  }

  /** Without the length. */
  async nextFrame() {
    const length = () => (this.received.length < 4 ? undefined : 4 + this.received.readUInt32BE(0));
    return (await this.take(length)).subarray(4);
  }

  nextUpTo(end: string) {
    return this.take(() =>
      this.received.includes(end) ? this.received.indexOf(end) + end.length : undefined,
    );
  }

  private async take(lengthOf: () => number | undefined) {
    while ((lengthOf() ?? Infinity) > this.received.length) {
      if (this.socket.closed) throw new Error(`The server closed after: ${this.received}`);
      await new Promise<void>((resolve) => (this.wake = resolve));
    }
    const taken = this.received.subarray(0, lengthOf());
    this.received = this.received.subarray(taken.length);
    return taken;
  }
}
