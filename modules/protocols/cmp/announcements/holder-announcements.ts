import { Injectable } from '@nestjs/common';
import type { Announcement } from '#dispatch/announcement.js';
import { Registry } from '#dispatch/registry.js';
import type { Endpoint, Service } from '#dispatch/transport.js';
import { AnnouncementContents, revocationTitle } from '#enrollment/certificates/announcement-contents.js';
import { formatSerial } from '#pki/x509/serial.js';
import { newId } from '#runtime/ids.js';
import { Log } from '#runtime/log.js';
import type { GatewayEvent } from '#store/events.js';
import { noticeChannel } from '#store/outbox-batch.js';
import { Outbox } from '#store/outbox.js';
import { PROTOCOL } from '../process/exchange.js';
import { AnnouncementComposer } from './composer.js';
import { sendTo } from './send.js';

const NOTICES = noticeChannel('revocation-announcements');

/** MailTrusT v2 §4.4.3: rann tells a holder of a revocation that they did not ask for. */
@Injectable()
export class HolderAnnouncements implements Service {
  readonly name = 'revocation announcements';

  constructor(
    private readonly registry: Registry,
    private readonly outbox: Outbox,
    private readonly contents: AnnouncementContents,
    private readonly composer: AnnouncementComposer,
    private readonly log: Log,
  ) {
    registry.services.push(this);
    outbox.handle(NOTICES, (event) => this.notify(event), { atOnce: 32 });
  }

  async start(): Promise<Endpoint[]> {
    await this.outbox.subscribe(NOTICES, ['certificate.revoked']);
    return [];
  }

  stop(): Promise<void> {
    return Promise.resolve();
  }

  private async notify(event: GatewayEvent): Promise<void> {
    const content = await this.contents.forHolder(event);
    if (!content) return;
    const { certificate, entry, profile, request, mailbox } = content;
    const announcement = await this.composer.compose(content, {
      issuer: event.issuer,
      pvno: request?.protocol === PROTOCOL ? Number(request.protocolVersion) : 1,
      holder: { name: certificate.subject, profile },
    });
    const message: Announcement = { ...announcement, title: revocationTitle(entry.reason) };
    // One that only answers when it is asked, such as a socket, has no way back that is still open.
    const transport = this.registry.transports.find(({ name }) => name === request?.transport);
    if (request?.replyTo && transport?.deliver) {
      const arrival = { exchangeId: newId(), transport: request.transport, peer: request.peer };
      return transport.deliver(request.replyTo, message, arrival);
    }
    if (mailbox) return sendTo(this.registry, new URL(`mailto:${encodeURIComponent(mailbox)}`), message);
    this.log.warn('a holder cannot be told of a revocation: no address is known', {
      serial: formatSerial(certificate.serial),
    });
  }
}
