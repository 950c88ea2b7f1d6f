import type { Socket } from 'node:net';
import { TLSSocket, type SecureContext } from 'node:tls';
import { framingOf } from '#dispatch/tcp/frames.js';
import { malformed, PkiError } from '#pki/errors.js';
import { SECOND } from '#runtime/clock.js';
import { Splitter, type Piece } from './splitter.js';

/** The content type of the record that opens TLS (RFC 8446 §5.1). */
const TLS_HANDSHAKE = 0x16;
/** Closing with unread bytes resets the connection, and the client may lose its answer. */
const LINGER = 2 * SECOND;
/** setTimeout takes any longer delay for none. */
const LONGEST_DELAY = 2 ** 31 - 1;

export interface ConnectionOptions {
  readonly timeout: number;
  readonly sizeLimit: number;
  readonly tls: SecureContext | undefined;
  readonly requireTls: boolean;
  recognizes(bytes: Buffer): boolean;
  answer(piece: Piece): Promise<Buffer>;
  /** For a stream that cannot be read any further. `piece` is what has arrived of the message. */
  refuse(error: PkiError, piece: Piece): Promise<Buffer>;
}

/** Looks at the first byte and leaves it in the stream. */
function peek(socket: Socket): Promise<number | undefined> {
  return new Promise((resolve) => {
    socket.once('close', () => resolve(undefined));
    socket.once('readable', () => {
      const chunk = socket.read() as Buffer | null;
      if (chunk) socket.unshift(chunk);
      resolve(chunk?.[0]);
    });
  });
}

/** One client. Its messages are answered one at a time and in order, so it can never be ahead by much. */
export class Connection {
  private readonly splitter: Splitter;
  private deadline: NodeJS.Timeout | undefined;
  private isAnswering = false;
  private isClosing = false;
  private hasAnswered = false;

  constructor(
    private socket: Socket,
    private readonly options: ConnectionOptions,
  ) {
    this.splitter = new Splitter(options.sizeLimit);
    socket.once('close', () => clearTimeout(this.deadline));
  }

  /** Resolves once the last answer is written. It throws only for a fault of the gateway. */
  async serve(): Promise<void> {
    const { tls, requireTls } = this.options;
    this.allow(this.options.timeout);
    try {
      const isTls = (await peek(this.socket)) === TLS_HANDSHAKE;
      if (isTls && tls) {
        this.socket = new TLSSocket(this.socket, { isServer: true, secureContext: tls });
        this.socket.on('error', () => this.socket.destroy());
      } else if (isTls) return;
      await this.converse(requireTls && !isTls);
    } catch (error) {
      // A broken connection is the client's affair.
      if (!this.socket.destroyed) throw error;
    } finally {
      this.allow(LINGER);
      this.socket.resume().end();
    }
  }

  /** An answer that is being made is still sent. */
  close(): void {
    this.isClosing = true;
    if (!this.isAnswering) this.socket.destroy();
  }

  private async converse(lacksTls: boolean): Promise<void> {
    try {
      for await (const chunk of this.socket.iterator({ destroyOnReturn: false })) {
        // The time for a message runs from its first byte, however slowly the others follow.
        const wasIdle = !this.splitter.unfinished();
        this.splitter.push(chunk as Buffer);
        if (wasIdle && this.splitter.unfinished()) this.allow(this.options.timeout);
        if (lacksTls) throw malformed('This port takes only TLS.');
        if (!(await this.answerWholeMessages())) return;
      }
      // The client has closed its side, which also ends a text that has no END line.
      const rest = this.splitter.unfinished();
      if (rest && !this.isAfterword(rest)) await this.respond(this.options.answer(rest));
    } catch (error) {
      if (!(error instanceof PkiError)) throw error;
      const piece = this.splitter.unfinished();
      if (piece) await this.respond(this.options.refuse(error, piece));
    }
  }

  /** Such as a greeting below the END line, or the end-of-file mark of DOS. A refusal would spoil the answer before it. */
  private isAfterword({ kind, bytes }: Piece): boolean {
    return (
      this.hasAnswered && kind === 'text' && !bytes.includes('-BEGIN') && !this.options.recognizes(bytes)
    );
  }

  /** Tells whether the connection goes on. */
  private async answerWholeMessages(): Promise<boolean> {
    for (let piece = this.splitter.next(); piece; piece = this.splitter.next()) {
      await this.respond(this.options.answer(piece));
      if (this.isClosing || this.socket.destroyed) return false;
      if (piece.kind === 'frame' && framingOf(piece.bytes).closes) return false;
    }
    return true;
  }

  private async respond(answer: Promise<Buffer>): Promise<void> {
    clearTimeout(this.deadline);
    this.isAnswering = true;
    const bytes = await answer;
    this.allow(this.isClosing ? LINGER : this.options.timeout);
    const written = new Promise((resolve) => this.socket.write(bytes, resolve));
    this.isAnswering = false;
    this.hasAnswered = true;
    await written;
  }

  private allow(milliseconds: number): void {
    clearTimeout(this.deadline);
    if (!this.socket.destroyed)
      this.deadline = setTimeout(() => this.socket.destroy(), Math.min(milliseconds, LONGEST_DELAY));
  }
}
