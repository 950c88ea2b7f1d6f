import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { Clock, SECOND } from '#runtime/clock.js';
import { Log } from '#runtime/log.js';
import { Scheduler } from '#runtime/scheduler.js';
import { Catalog } from './catalog.js';
import { Database } from './database.js';
import { SubscriptionRow } from './entities/deliveries.js';
import type { EventType, GatewayEvent } from './events.js';
import { Ledger, type Change } from './ledger.js';
import { OutboxBatch, type Channel } from './outbox-batch.js';
import { OutboxWorker, type Concurrency, type Handler } from './outbox-worker.js';
import { selectRows } from './rows.js';
import { Vault } from './vault.js';

export { Undeliverable, type Postponed } from './outbox-worker.js';

const POLL_INTERVAL = SECOND / 5;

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
  handle<Payload>(
    channel: Channel<Payload>,
    handler: Handler<Payload>,
    concurrency: Concurrency = { atOnce: 1 },
  ): void {
    const { database, vault, clock, log } = this;
    const worker = new OutboxWorker(channel, handler, concurrency, database, vault, clock, log);
    this.channels.push(channel.name);
    this.scheduler.every(POLL_INTERVAL, channel.name, async (stopping) => {
      if ((await this.dueChannels()).some(({ name }) => name === channel.name))
        await worker.deliverDue(stopping);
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
