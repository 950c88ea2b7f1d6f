import { ClockWatch } from '#store/clock-watch.js';
import { Injectable, type OnModuleDestroy } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import type { ReplyStatus } from '#dispatch/protocol.js';
import { Registry, type Exchange } from '#dispatch/registry.js';
import { Throttle } from '#enrollment/credentials/throttle.js';
import { printable, shortened } from '#pki/text.js';
import { Clock, later, MINUTE, SECOND } from '#runtime/clock.js';
import { newId } from '#runtime/ids.js';
import { Scheduler } from '#runtime/scheduler.js';
import { Database } from '#store/database.js';
import { insertRows } from '#store/rows.js';
import { Vault } from '#store/vault.js';
import { ExchangeRow } from '../entities.js';
import { adminSettings } from '../settings.js';

const LARGEST_KEPT = 64 * 1024;
/** For message and reply together, where the sender may be anyone and may end up with nothing. */
const LARGEST_UNFINISHED = 6 * 1024;
const LONGEST_SUMMARY = 1000;
/** A batch is unsealed whole to show one message. */
const BATCH_SIZE = 512 * 1024;
/** While the database is slow or away, exchanges beyond this are only logged. */
const MOST_UNWRITTEN = 16 * 2 ** 20;
/** What a row and its index entries take, about. */
const ROW_SIZE = 400;
/** Expiry looks at every batch, so it waits until this part of the space has been added. */
const OVERRUN = 0.02;
const UNFINISHED_FROM_ADDRESS = 120;

/** Each status has its own part of the space, so that a flood of refusals pushes out nothing else. */
const SHARES: Record<ReplyStatus, number> = { done: 0.6, pending: 0.15, refused: 0.2, unavailable: 0.05 };

export const batchPlace = (batchId: string): string => `exchange_batches/${batchId}`;

class Batch {
  readonly rows: Omit<ExchangeRow, 'batchId'>[] = [];
  readonly parts: Buffer[] = [];
  size = 0;
  private length = 0;

  constructor(readonly status: ReplyStatus) {}

  /** Returns the space that it takes. */
  add({ arrival, protocol, message, reply, milliseconds }: Exchange, at: Date): number {
    const { exchangeId, isReplay = false } = arrival;
    const batchOffset = this.length;
    const summary = shortened(printable(reply.summary), LONGEST_SUMMARY);
    const end = this.status === 'done' ? Infinity : batchOffset + LARGEST_UNFINISHED;
    this.rows.push({
      id: isReplay ? newId() : exchangeId,
      transactionId: reply.transactionId ?? (isReplay ? exchangeId : null),
      at,
      protocol: protocol ?? null,
      transport: arrival.transport,
      peer: printable(arrival.peer),
      status: reply.status,
      summary,
      milliseconds: Math.round(milliseconds),
      isLateAnswer: isReplay,
      batchOffset,
      messageLength: this.keep(message, end),
      replyLength: this.keep(reply.bytes, end),
    });
    const size = this.length - batchOffset + summary.length + ROW_SIZE;
    this.size += size;
    return size;
  }

  private keep(bytes: Buffer, end: number): number | null {
    if (bytes.length > Math.min(LARGEST_KEPT, end - this.length)) return null;
    this.parts.push(bytes);
    this.length += bytes.length;
    return bytes.length;
  }
}

/**
 * Keeps recent messages for the timelines. It is on the enrollment path, so it only collects there; sealing
 * and writing happen once a batch. This is an aid to diagnosis: a crash loses the last second of it.
 */
@Injectable()
export class Recorder implements OnModuleDestroy {
  private readonly unfinished: Throttle;
  private batches: Batch[] = [];
  private unwritten = 0;
  private writtenSinceExpiry = 0;
  private writing: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly database: Database,
    private readonly vault: Vault,
    private readonly settings: Settings,
    private readonly clock: Clock,
    private readonly clockWatch: ClockWatch,
    registry: Registry,
    scheduler: Scheduler,
  ) {
    this.unfinished = new Throttle(UNFINISHED_FROM_ADDRESS, clock);
    registry.observers.push((exchange) => this.record(exchange));
    scheduler.every(SECOND, 'message recording', () => this.flush());
    scheduler.every(10 * MINUTE, 'message expiry', () => this.expire());
  }

  /** Resolves once all that this process has collected so far is written. */
  flush(): Promise<void> {
    const written = this.writing.then(() => this.writeAll());
    this.writing = written.catch(() => undefined);
    return written;
  }

  async expire(): Promise<void> {
    this.writtenSinceExpiry = 0;
    const { messageRetention, messageSpace } = this.settings.of(adminSettings).admin;
    const { certain } = await this.clockWatch.time();
    await this.database.manager.query(
      `WITH ranked AS (
         SELECT id, status, created_at, sum(size) OVER (PARTITION BY status ORDER BY id DESC) AS taken
         FROM exchange_batches
       ), gone AS (
         DELETE FROM exchange_batches WHERE id IN
           (SELECT id FROM ranked WHERE created_at < $1 OR taken > ($2::jsonb ->> status)::float * $3)
         RETURNING exchange_ids
       )
       DELETE FROM exchanges WHERE id = ANY (ARRAY(SELECT unnest(exchange_ids) FROM gone))`,
      [later(certain, -messageRetention), JSON.stringify(SHARES), messageSpace],
    );
  }

  /** A database that is away must not fail the shutdown. */
  async onModuleDestroy(): Promise<void> {
    await this.flush().catch(() => undefined);
  }

  private record(exchange: Exchange): void {
    const { status } = exchange.reply;
    const { peer, isReplay } = exchange.arrival;
    if (this.unwritten > MOST_UNWRITTEN) return;
    if (status !== 'done' && !isReplay) {
      if (this.unfinished.isExceeded(peer)) return;
      this.unfinished.count(peer);
    }
    let batch = this.batches.findLast((candidate) => candidate.status === status);
    if (!batch || batch.size > BATCH_SIZE) this.batches.push((batch = new Batch(status)));
    this.unwritten += batch.add(exchange, this.clock.now());
  }

  private async writeAll(): Promise<void> {
    const { batches, unwritten } = this;
    this.batches = [];
    try {
      for (const batch of batches) await this.write(batch);
    } finally {
      this.unwritten -= unwritten;
    }
    this.writtenSinceExpiry += unwritten;
    if (this.writtenSinceExpiry > this.settings.of(adminSettings).admin.messageSpace * OVERRUN)
      await this.expire();
  }

  private async write({ status, size, rows, parts }: Batch): Promise<void> {
    const batchId = newId();
    const sealed = this.vault.seal(batchPlace(batchId), Buffer.concat(parts));
    await this.database.manager.transaction(async (manager) => {
      await manager.query(
        `INSERT INTO exchange_batches (id, status, size, exchange_ids, sealed, created_at)
         VALUES ($1, $2, $3, $4, $5, $6)`,
        [batchId, status, size, rows.map(({ id }) => id), sealed, this.clock.now()],
      );
      await insertRows(
        manager,
        ExchangeRow,
        rows.map((row) => ({ ...row, batchId })),
        'ON CONFLICT DO NOTHING',
      );
    });
  }
}
