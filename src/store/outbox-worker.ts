import { printable } from '#pki/text.js';
import { DAY, HOUR, later, SECOND, type Clock } from '#runtime/clock.js';
import { Jobs } from '#runtime/jobs.js';
import type { Log } from '#runtime/log.js';
import { messageOf } from '#runtime/operator-error.js';
import type { Database } from './database.js';
import { DeliveryRow } from './entities/deliveries.js';
import { IS_FREE, keepingLease, TAKE_LEASE } from './leases.js';
import { payloadPlace, type Channel } from './outbox-batch.js';
import type { Vault } from './vault.js';

/** Deliveries go in order, but one that takes longer than this may be overtaken. */
const HEAD_START = SECOND / 4;
const LONGEST_PAUSE = HOUR;
const GIVE_UP_AFTER = 5 * DAY;

/** `$3` holds the deliveries that are under way here, and `$4` the lanes that they fill. */
const LEASE_NEXT = `UPDATE deliveries SET ${TAKE_LEASE} WHERE id = (
    SELECT id FROM deliveries WHERE channel = $1 AND due_at <= $2 AND ${IS_FREE}
    AND id <> ALL($3) AND coalesce(lane, '') <> ALL($4) ORDER BY due_at, id LIMIT 1 FOR UPDATE SKIP LOCKED)
  RETURNING id, coalesce(lane, '') AS lane, sealed_payload AS "sealedPayload", attempts,
    coalesce(seconds_tried, 0) AS "secondsTried"`;

type Leased = Pick<DeliveryRow, 'id' | 'sealedPayload' | 'attempts'> & { lane: string; secondsTried: number };

/** Thrown by a handler where trying again cannot help. Unless it carries a revocation, the delivery then waits for an operator. */
export class Undeliverable extends Error {}

/** A handler that returns this has not failed, and is called again after so many milliseconds. */
export interface Postponed {
  readonly retryAfter: number;
}

export type Handler<Payload> = (payload: Payload) => Promise<Postponed | undefined> | Promise<void>;

/** How many slow deliveries an instance has under way. */
export interface Concurrency {
  readonly atOnce: number;
  /** Of those, for one destination. Default: all. */
  readonly perLane?: number;
}

/** Makes the deliveries of one channel. It holds no database connection while a handler runs. */
export class OutboxWorker<Payload> {
  private readonly jobs: Jobs;
  /** By the id of each delivery that is under way. */
  private readonly lanes = new Map<string, string>();

  constructor(
    private readonly channel: Channel<Payload>,
    private readonly handler: Handler<Payload>,
    private readonly concurrency: Concurrency,
    private readonly database: Database,
    private readonly vault: Vault,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    this.jobs = new Jobs(channel.name, log);
  }

  /** Ends once nothing is due or under way. */
  deliverDue(stopping: AbortSignal): Promise<void> {
    return this.jobs.run(stopping, async () => {
      const isIdle = this.jobs.size === 0;
      const row = this.jobs.size < this.concurrency.atOnce ? await this.leaseNext() : undefined;
      if (row) this.jobs.start(row.id, () => this.deliver(row));
      if (this.jobs.size > 0) await this.jobs.pause(HEAD_START);
      return row !== undefined || !isIdle;
    });
  }

  private async leaseNext(): Promise<Leased | undefined> {
    const { atOnce, perLane = atOnce } = this.concurrency;
    const lanes = [...this.lanes.values()];
    const full = lanes.filter((lane) => lanes.filter((other) => other === lane).length >= perLane);
    const values = [this.channel.name, this.clock.now(), [...this.lanes.keys()], full];
    const [[row]] = await this.database.manager.query<[Leased[], number]>(LEASE_NEXT, values);
    return row;
  }

  private async deliver(row: Leased): Promise<void> {
    const { manager } = this.database;
    this.lanes.set(row.id, row.lane);
    try {
      const lease = { table: 'deliveries', where: 'id = $1', values: [row.id] };
      const next = await keepingLease(manager, lease, () => this.attempt(row));
      if (next) await manager.update(DeliveryRow, row.id, { ...next, leasedUntil: null });
      else await manager.query('DELETE FROM deliveries WHERE id = $1', [row.id]);
    } finally {
      this.lanes.delete(row.id);
    }
  }

  /** Undefined where the delivery is done. */
  private async attempt(row: Leased): Promise<Partial<DeliveryRow> | undefined> {
    let isRevocation = false;
    try {
      const payload = this.vault.openValue(payloadPlace(row.id), row.sealedPayload) as Payload;
      isRevocation = this.channel.carriesRevocation?.(payload) ?? false;
      const postponed = await this.handler(payload);
      return postponed ? { dueAt: later(this.clock.now(), postponed.retryAfter) } : undefined;
    } catch (error) {
      const isHopeless = error instanceof Undeliverable || row.secondsTried * SECOND >= GIVE_UP_AFTER;
      return this.failed(row, printable(messageOf(error)), isHopeless && !isRevocation);
    }
  }

  /** Only the pause that was meant counts as time tried, so neither downtime nor a jump of the clock uses any up. */
  private failed(
    { id, attempts, secondsTried }: Leased,
    error: string,
    givesUp: boolean,
  ): Partial<DeliveryRow> {
    const fields = { delivery: id, channel: this.channel.name, error };
    this.log.warn(givesUp ? 'delivery given up' : 'delivery failed', fields);
    const pause = Math.min(SECOND * 2 ** attempts, LONGEST_PAUSE);
    return {
      attempts: attempts + 1,
      secondsTried: secondsTried + pause / SECOND,
      lastError: error,
      dueAt: givesUp ? null : later(this.clock.now(), pause),
    };
  }
}
