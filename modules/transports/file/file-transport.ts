import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Injectable } from '@nestjs/common';
import type { Reply } from '#dispatch/protocol.js';
import { Registry } from '#dispatch/registry.js';
import type { Endpoint, Transport } from '#dispatch/transport.js';
import { newId } from '#runtime/ids.js';
import { messageOf, OperatorError } from '#runtime/operator-error.js';
import { Scheduler } from '#runtime/scheduler.js';
import type { Json } from '#store/codec.js';
import { answerFileFor, FILE, type FileAddress } from './file-exchange.js';
import { publish } from './publishing.js';
import { SCAN_INTERVAL, SpoolScanner } from './spool-scanner.js';
import { Spool } from './spool.js';

/** Requests and answers as files (RFC 2510 §5.1, RFC 2797 §7.2). */
@Injectable()
export class FileTransport implements Transport {
  readonly name = FILE;
  readonly schemes = ['file:'];

  constructor(
    registry: Registry,
    scheduler: Scheduler,
    scanner: SpoolScanner,
    private readonly spool: Spool,
  ) {
    registry.transports.push(this);
    scheduler.every(SCAN_INTERVAL, 'spool', (stopping) => scanner.scan(stopping));
  }

  async start(): Promise<Endpoint[]> {
    await this.spool.prepare().catch((error: unknown) => {
      throw new OperatorError(`Cannot use ${this.spool.root} (setting spool.folder): ${messageOf(error)}.`);
    });
    return [{ name: 'Files', address: join(this.spool.root, 'in') }];
  }

  /** The scheduler ends the scans, and waits for the one at hand. */
  stop(): Promise<void> {
    return Promise.resolve();
  }

  async deliver(address: Json, reply: Reply): Promise<void> {
    const sender = address as Json & FileAddress;
    if (sender.isSpooled) await this.spool.answer(answerFileFor(sender, reply));
  }

  /** The address is a folder. It is not created, since a missing one may be a share that is not mounted. */
  async send(address: URL, { bytes, fileExtension }: Reply): Promise<void> {
    await publish(fileURLToPath(address), { stem: newId(), extension: `.${fileExtension}` }, bytes);
  }
}
