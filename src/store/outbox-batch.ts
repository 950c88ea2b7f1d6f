import type { EntityManager } from 'typeorm';
import { printable } from '#pki/text.js';
import { newId } from '#runtime/ids.js';
import { DeliveryRow, type SubscriptionRow } from './entities/deliveries.js';
import type { GatewayEvent } from './events.js';
import { insertRows } from './rows.js';
import type { Vault } from './vault.js';

/** A named queue. The type parameter ties what is queued to what its handler gets. */
export interface Channel<Payload> {
  readonly name: string;
  /** One line for people, without secrets. */
  describe(payload: Payload): string;
  /** The destination, without secrets. One that is slow fills only its own lane. */
  lane?(payload: Payload): string;
  /** Such a delivery is never given up. */
  carriesRevocation?(payload: Payload): boolean;
}

export const carriesRevocation = ({ type }: GatewayEvent): boolean =>
  type === 'certificate.revoked' || type === 'crl.issued';

export const eventChannel = (name: string): Channel<GatewayEvent> => ({
  name,
  describe: ({ type, id }) => `${type} ${id}`,
  lane: ({ issuer }) => issuer,
  carriesRevocation,
});

/** For events that are only told to someone, who may be gone for good. */
export const noticeChannel = (name: string): Channel<GatewayEvent> => ({
  ...eventChannel(name),
  carriesRevocation: () => false,
});

export const payloadPlace = (deliveryId: string): string => `deliveries/${deliveryId}`;

/** The deliveries that one transaction adds. */
export class OutboxBatch {
  private readonly rows: DeliveryRow[] = [];

  constructor(
    private readonly vault: Vault,
    private readonly subscriptions: readonly SubscriptionRow[],
    private readonly now: Date,
  ) {}

  enqueue<Payload>(channel: Channel<Payload>, payload: Payload, dueAt = this.now): void {
    const id = newId();
    this.rows.push({
      id,
      channel: channel.name,
      description: printable(channel.describe(payload)),
      sealedPayload: this.vault.sealValue(payloadPlace(id), payload),
      lane: channel.lane?.(payload) ?? null,
      attempts: 0,
      secondsTried: null,
      leasedUntil: null,
      dueAt,
      lastError: null,
      createdAt: this.now,
    });
  }

  /** Queues the event once for each of its subscribers. */
  announce(event: GatewayEvent): void {
    for (const { channel, events, issuers } of this.subscriptions) {
      const wanted = events.includes(event.type) && (issuers.length === 0 || issuers.includes(event.issuer));
      if (wanted) this.enqueue(eventChannel(channel), event);
    }
  }

  insert(manager: EntityManager): Promise<void> {
    return insertRows(manager, DeliveryRow, this.rows);
  }
}
