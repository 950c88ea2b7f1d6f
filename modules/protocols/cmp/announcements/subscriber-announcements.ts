import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import { Registry } from '#dispatch/registry.js';
import type { Endpoint, Service } from '#dispatch/transport.js';
import { AnnouncementContents } from '#enrollment/certificates/announcement-contents.js';
import { Issuers } from '#issuers/issuers.js';
import { sha256 } from '#pki/crypto/digest.js';
import { Log } from '#runtime/log.js';
import { Database } from '#store/database.js';
import type { EventType, GatewayEvent } from '#store/events.js';
import { carriesRevocation, eventChannel, type Channel } from '#store/outbox-batch.js';
import { Outbox } from '#store/outbox.js';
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
  lane: ({ url }) => sha256(Buffer.from(url)).toString('hex'),
  carriesRevocation: ({ event }) => carriesRevocation(event),
};

const eventsOf = ({ types }: Subscriber): EventType[] => types.flatMap((type) => EVENTS[type]);

/** Pushes announcements to the subscribers in the settings. Each gets a delivery of its own, and fails by itself. */
@Injectable()
export class SubscriberAnnouncements implements Service {
  readonly name = 'announcements';
  private readonly subscribers: readonly Subscriber[];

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
    outbox.handle(DELIVERIES, (delivery) => this.deliver(delivery), { atOnce: 64, perLane: 1 });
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

  private async deliver({ event, url, pvno }: Delivery): Promise<void> {
    if (!this.subscribers.some((subscriber) => subscriber.url === url)) {
      this.log.warn('announcement dropped: its subscriber is no longer in the settings', { to: shown(url) });
      return;
    }
    const content = await this.contents.forPublic(event);
    if (!content) return;
    const message = await this.composer.compose(content, { issuer: event.issuer, pvno });
    await sendTo(this.registry, new URL(url), { ...message, carriesRevocation: carriesRevocation(event) });
  }
}
