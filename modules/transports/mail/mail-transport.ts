import { unescape } from 'node:querystring';
import { Injectable } from '@nestjs/common';
import type { Reply } from '#dispatch/protocol.js';
import { Registry } from '#dispatch/registry.js';
import type { Endpoint, Transport } from '#dispatch/transport.js';
import type { Arrival } from '#enrollment/model.js';
import { quoted } from '#pki/text.js';
import type { Json } from '#store/codec.js';
import { Undeliverable } from '#store/outbox.js';
import { ImapMailbox } from './incoming/imap-mailbox.js';
import { MAIL } from './incoming/mail-dispatch.js';
import { SmtpListener } from './incoming/smtp-listener.js';
import { MailServers } from './mail-servers.js';
import { HolderNotices } from './notices/holder-notices.js';
import { OperatorNotices } from './notices/operator-notices.js';
import { announcementLetter } from './outgoing/answer-letter.js';
import { LateLetters } from './outgoing/late-letters.js';
import type { ReturnAddress } from './outgoing/letter.js';
import { MailQueue } from './outgoing/mail-queue.js';
import { MailboxProof } from './proof/mailbox-proof.js';

/** E-mail (RFC 2510 §5.3, RFC 5273 §3, RFC 1424). */
@Injectable()
export class MailTransport implements Transport {
  readonly name = MAIL;
  readonly schemes = ['mailto:'];

  constructor(
    registry: Registry,
    private readonly listener: SmtpListener,
    private readonly mailbox: ImapMailbox,
    private readonly servers: MailServers,
    private readonly mailQueue: MailQueue,
    private readonly lateLetters: LateLetters,
    private readonly proof: MailboxProof,
    private readonly holders: HolderNotices,
    private readonly operators: OperatorNotices,
  ) {
    registry.transports.push(this);
  }

  async start(): Promise<Endpoint[]> {
    // Settings that cannot work stop the start, and not the first reply.
    await this.servers.find('relay');
    await this.proof.subscribe();
    await this.holders.subscribe();
    await this.operators.subscribe();
    return [...(await this.listener.start()), ...(await this.mailbox.start())];
  }

  async stop(): Promise<void> {
    await Promise.all([this.listener.stop(), this.mailbox.stop()]);
  }

  deliver(address: Json, reply: Reply, { exchangeId }: Arrival): Promise<void> {
    return this.lateLetters.deliver(address as ReturnAddress, reply, exchangeId);
  }

  /** RFC 6068 §2, without header fields. */
  async send({ pathname }: URL, message: Reply): Promise<void> {
    const recipients = pathname.split(',').map((address) => unescape(address));
    const unusable = recipients.find((to) => !this.mailQueue.canReach(to));
    if (unusable !== undefined) throw new Undeliverable(`The gateway does not write to ${quoted(unusable)}.`);
    const letter = announcementLetter(message);
    await this.mailQueue.queue(recipients.map((to) => ({ ...letter, to })));
  }
}
