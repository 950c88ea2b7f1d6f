import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import { Registry } from '#dispatch/registry.js';
import type { Endpoint, Service } from '#dispatch/transport.js';
import { AnnouncementContents } from '#enrollment/certificates/announcement-contents.js';
import { Issuers } from '#issuers/issuers.js';
import { Log } from '#runtime/log.js';
import { Database } from '#store/database.js';
import type { EventType, GatewayEvent } from '#store/events.js';
import { eventChannel, type Channel } from '#store/outbox-batch.js';
import { Outbox, type Postponed } from '#store/outbox.js';
import { AnnouncementComposer } from './composer.js';
import { sendTo } from './send.js';
import type { AnnouncementType, Subscriber } from './settings.js';
import { announcementSettings } from './settings.js';

const EVENTS: Record<AnnouncementType, readonly EventType[]> = {
  ckuann: ['issuer.key-added'],
  cann: ['certificate.activated', 'certificate.released'],
  rann: ['certificate.revoked'],
  crlann: ['crl.issued'],
};

/** After a failure a subscriber rests this many times as long as the attempt took, so that a silent one cannot hold up the queue. */
const REST_FACTOR = 10;

interface Delivery {
  readonly event: GatewayEvent;
  readonly url: string;
  readonly pvno: number;
}

/** Login and query may be secret. */
function shown(url: string): string {
  const { protocol, host, pathname } = new URL(url);
  return `${protocol}${protocol === 'mailto:' ? '' : '//'}${host}${pathname}`;
}

const INTAKE = eventChannel('announcements');
const DELIVERIES: Channel<Delivery> = {
  name: 'announcement-deliveries',
  describe: ({ event, url }) => `announce ${event.type} ${event.id} to ${shown(url)}`,
};

const eventsOf = ({ types }: Subscriber): EventType[] => types.flatMap((type) => EVENTS[type]);

/** Pushes announcements to the subscribers in the settings. Each gets a delivery of its own, and fails by itself. */
@Injectable()
export class SubscriberAnnouncements implements Service {
  readonly name = 'announcements';
  private readonly subscribers: readonly Subscriber[];
  private readonly restingUntil = new Map<string, number>();

  constructor(
    settings: Settings,
    private readonly registry: Registry,
    private readonly outbox: Outbox,
    private readonly database: Database,
    private readonly contents: AnnouncementContents,
    private readonly composer: AnnouncementComposer,
    private readonly issuers: Issuers,
    private readonly log: Log,
  ) {
    this.subscribers = settings.of(announcementSettings).announcements.subscribers;
    registry.services.push(this);
    outbox.handle(INTAKE, (event) => this.distribute(event));
    outbox.handle(DELIVERIES, (delivery) => this.deliver(delivery));
  }

  async start(): Promise<Endpoint[]> {
    for (const issuer of new Set(this.subscribers.flatMap(({ issuers = [] }) => issuers))) {
      if (!(await this.issuers.find(issuer)))
        this.log.warn('announcements.subscribers names an issuer that does not exist', { issuer });
    }
    await this.outbox.subscribe(INTAKE, [...new Set(this.subscribers.flatMap(eventsOf))].sort());
    return [];
  }

  /** The subscription stays, so that what commands do meanwhile is announced later. */
  stop(): Promise<void> {
    return Promise.resolve();
  }

  private async distribute(event: GatewayEvent): Promise<void> {
    const interested = this.subscribers.filter(
      (subscriber) =>
        eventsOf(subscriber).includes(event.type) && (subscriber.issuers?.includes(event.issuer) ?? true),
    );
    await this.outbox.write(this.database.manager, (batch) => {
      for (const { url, pvno } of interested) batch.enqueue(DELIVERIES, { event, url, pvno });
    });
  }

  private async deliver({ event, url, pvno }: Delivery): Promise<Postponed | undefined> {
    if (!this.subscribers.some((subscriber) => subscriber.url === url)) {
      this.log.warn('announcement dropped: its subscriber is no longer in the settings', { to: shown(url) });
      return undefined;
    }
    const rest = (this.restingUntil.get(url) ?? 0) - performance.now();
    if (rest > 0) return { retryAfter: Math.ceil(rest) };
    const content = await this.contents.forPublic(event);
    if (!content) return undefined;
    const message = await this.composer.compose(content, { issuer: event.issuer, pvno });
    const start = performance.now();
    await sendTo(this.registry, new URL(url), message).catch((error: unknown) => {
      this.restingUntil.set(url, performance.now() + REST_FACTOR * (performance.now() - start));
      throw error;
    });
    return undefined;
  }
}
