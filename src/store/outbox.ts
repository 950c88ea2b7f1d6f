import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { printable } from '#pki/text.js';
import { Clock, DAY, HOUR, later, SECOND } from '#runtime/clock.js';
import { Log } from '#runtime/log.js';
import { messageOf } from '#runtime/operator-error.js';
import { Scheduler } from '#runtime/scheduler.js';
import { Catalog } from './catalog.js';
import { Database } from './database.js';
import { DeliveryRow, SubscriptionRow } from './entities/deliveries.js';
import type { EventType, GatewayEvent } from './events.js';
import { Ledger, type Change } from './ledger.js';
import { OutboxBatch, payloadPlace, type Channel } from './outbox-batch.js';
import { selectRows } from './rows.js';
import { Vault } from './vault.js';

const POLL_INTERVAL = SECOND / 5;
const LONGEST_PAUSE = HOUR;
const GIVE_UP_AFTER = 5 * DAY;

/** Thrown by a handler where trying again cannot help. The delivery then waits for an operator. */
export class Undeliverable extends Error {}

/** A handler that returns this has not failed, and is called again after so many milliseconds. */
export interface Postponed {
  readonly retryAfter: number;
}

type Handler<Payload> = (payload: Payload) => Promise<Postponed | undefined> | Promise<void>;

/** The durable queue. Delivery is at least once: a crash after the deed and before the commit repeats it. */
@Injectable()
export class Outbox {
  private readonly channels: string[] = [];
  private poll: { at: number; due: Promise<{ name: string }[]> } | undefined;

  constructor(
    private readonly database: Database,
    private readonly vault: Vault,
    private readonly catalog: Catalog,
    private readonly ledger: Ledger,
    private readonly scheduler: Scheduler,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  /** Call while modules initialize. A handler that throws is tried again, with growing pauses. */
  handle<Payload>(channel: Channel<Payload>, handler: Handler<Payload>): void {
    this.channels.push(channel.name);
    this.scheduler.every(POLL_INTERVAL, channel.name, async (stopping) => {
      let more = (await this.dueChannels()).some(({ name }) => name === channel.name);
      while (more && !stopping.aborted) {
        more = await this.database.manager.transaction((manager) =>
          this.deliverNext(manager, channel, handler),
        );
      }
    });
  }

  /** Queues deliveries in a transaction that is not audited. An audited one has `Change.outbox`. */
  async write(manager: EntityManager, fill: (batch: OutboxBatch) => void): Promise<void> {
    const batch = new OutboxBatch(
      this.vault,
      await selectRows(manager, SubscriptionRow, ''),
      this.clock.now(),
    );
    fill(batch);
    await batch.insert(manager);
  }

  /** Sets which events a channel gets from now on, from every instance and command. None ends the subscription. */
  async subscribe(channel: Channel<GatewayEvent>, events: readonly EventType[]): Promise<void> {
    const present = (await this.catalog.current()).subscriptions.find((row) => row.channel === channel.name);
    if (String(present?.events ?? []) === String(events)) return;
    await this.ledger.write((change) => setSubscription(change, channel, events));
  }

  /** One query serves all channels that ask within an interval. */
  private dueChannels(): Promise<{ name: string }[]> {
    if (!this.poll || performance.now() - this.poll.at >= POLL_INTERVAL) {
      const due = this.database.manager.query<{ name: string }[]>(
        `SELECT name FROM unnest($1::text[]) name
         WHERE (SELECT min(due_at) FROM deliveries WHERE channel = name) <= $2`,
        [this.channels, this.clock.now()],
      );
      this.poll = { at: performance.now(), due };
    }
    return this.poll.due;
  }

  /** The row stays locked while its handler runs, so a crash frees it at once for another instance. */
  private async deliverNext<Payload>(
    manager: EntityManager,
    channel: Channel<Payload>,
    handler: Handler<Payload>,
  ): Promise<boolean> {
    await manager.query(`SET LOCAL idle_in_transaction_session_timeout = '10min'`);
    const claim = 'WHERE channel = $1 AND due_at <= $2 ORDER BY due_at, id LIMIT 1 FOR UPDATE SKIP LOCKED';
    const [row] = await selectRows(manager, DeliveryRow, claim, [channel.name, this.clock.now()]);
    if (!row) return false;
    const next = await this.attempt(row, handler);
    if (next) await manager.update(DeliveryRow, row.id, next);
    else await manager.delete(DeliveryRow, row.id);
    return true;
  }

  /** Undefined where the delivery is done. */
  private async attempt<Payload>(
    row: DeliveryRow,
    handler: Handler<Payload>,
  ): Promise<Partial<DeliveryRow> | undefined> {
    try {
      const postponed = await handler(
        this.vault.openValue(payloadPlace(row.id), row.sealedPayload) as Payload,
      );
      return postponed ? { dueAt: later(this.clock.now(), postponed.retryAfter) } : undefined;
    } catch (error) {
      const now = this.clock.now();
      const givesUp = error instanceof Undeliverable || now > later(row.createdAt, GIVE_UP_AFTER);
      const lastError = printable(messageOf(error));
      this.log.warn(givesUp ? 'delivery given up' : 'delivery failed', {
        delivery: row.id,
        channel: row.channel,
        error: lastError,
      });
      const pause = Math.min(SECOND * 2 ** row.attempts, LONGEST_PAUSE);
      return { attempts: row.attempts + 1, lastError, dueAt: givesUp ? null : later(now, pause) };
    }
  }
}

export async function setSubscription(
  change: Change,
  { name }: Channel<GatewayEvent>,
  events: readonly EventType[],
  issuers: readonly string[] = [],
): Promise<void> {
  await change.manager.delete(SubscriptionRow, { channel: name });
  if (events.length > 0)
    await change.manager.insert(SubscriptionRow, {
      channel: name,
      events: [...events],
      issuers: [...issuers],
    });
  change.reloadCatalog();
}
