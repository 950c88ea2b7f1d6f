import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { Settings } from '#config/settings.js';
import { Throttle } from '#enrollment/credentials/throttle.js';
import { Clock, HOUR } from '#runtime/clock.js';
import { newId } from '#runtime/ids.js';
import { Log } from '#runtime/log.js';
import { ClockWatch } from '#store/clock-watch.js';
import { Database } from '#store/database.js';
import type { Channel } from '#store/outbox-batch.js';
import { Outbox, type Postponed } from '#store/outbox.js';
import { MailCounters } from '../counters.js';
import { isMailable, isOwnAddress, mailboxOf } from '../format/addresses.js';
import { mailSettings } from '../settings.js';
import { allowanceFor } from './allowances.js';
import { compose, type Letter, type PostedLetter } from './letter.js';
import { Relay } from './relay.js';

const OUTGOING: Channel<PostedLetter> = {
  name: 'mail-out',
  describe: ({ to, subject }) => `mail "${subject}" to ${to}`,
  lane: ({ to }) => mailboxOf(to),
  carriesRevocation: ({ carriesRevocation = false }) => carriesRevocation,
};

/** Exchange Online takes three connections. A recipient for whom the relay is slow fills only one. */
const CONNECTIONS = { atOnce: 3, perLane: 1 };

const HAS_HAD_SHARE = 'the address has had its share for the hour';

/** While so much waits for the relay, a mere reply is not worth its place. */
const BACKLOG = { letters: 10_000, bytes: 64 * 2 ** 20 };

/** Everything that the gateway mails goes through this durable queue, and its limits for each recipient. */
@Injectable()
export class MailQueue {
  private readonly replies: Throttle;

  constructor(
    private readonly outbox: Outbox,
    private readonly relay: Relay,
    private readonly counters: MailCounters,
    private readonly database: Database,
    private readonly settings: Settings,
    private readonly clock: Clock,
    private readonly log: Log,
    clockWatch: ClockWatch,
  ) {
    this.replies = new Throttle(10 * settings.limits.failedAuthentications, clock);
    outbox.handle(OUTGOING, (letter) => this.send(letter), CONNECTIONS);
    clockWatch.whenSetBack(async ({ manager }) => {
      for (const prefix of ['queued:', 'sent:']) await counters.forgetFuture(manager, prefix, HOUR);
    });
  }

  canReach(address: string): boolean {
    return isMailable(address) && !isOwnAddress(address, this.settings.of(mailSettings).mail.address);
  }

  async queue(letters: readonly Letter[], manager: EntityManager = this.database.manager): Promise<void> {
    await this.outbox.write(manager, (batch) => {
      for (const letter of letters) {
        if (this.canReach(letter.to))
          batch.enqueue(OUTGOING, { ...letter, id: newId(), date: this.clock.now() });
        else this.log.warn('mail not sent: the gateway does not write to this address', { to: letter.to });
      }
    });
  }

  /** Queues the answers to a mail from `peer`. Anyone can cause a mere reply, so those are limited before they are stored. */
  async answer(letters: readonly Letter[], peer: string, manager: EntityManager): Promise<void> {
    const admitted: Letter[] = [];
    for (const letter of letters) {
      const { to, kind, subject } = letter;
      const objection = kind === 'reply' && (await this.objectionToReply(to, peer, manager));
      if (objection) this.log.warn(`mail dropped: ${objection}`, { to, subject });
      else admitted.push(letter);
    }
    await this.queue(admitted, manager);
  }

  private async objectionToReply(
    to: string,
    peer: string,
    manager: EntityManager,
  ): Promise<string | undefined> {
    if (this.replies.isExceeded(peer)) return 'the sending server has had its share for the minute';
    this.replies.count(peer);
    const [{ letters, bytes }] = await manager.query<[{ letters: number; bytes: number | null }]>(
      'SELECT count(*) AS letters, sum(length(sealed_payload)) AS bytes FROM deliveries WHERE channel = $1',
      [OUTGOING.name],
    );
    if (letters >= BACKLOG.letters || (bytes ?? 0) >= BACKLOG.bytes)
      return 'too much mail waits for the relay';
    const { repliesPerHour } = this.settings.of(mailSettings).mail;
    const { key, perHour } = allowanceFor({ kind: 'reply', to }, repliesPerHour);
    return (await this.counters.add(manager, `queued:${key}`, HOUR)) > perHour ? HAS_HAD_SHARE : undefined;
  }

  private async send(letter: PostedLetter): Promise<Postponed | undefined> {
    const { id, to, subject, date } = letter;
    const { address, repliesPerHour } = this.settings.of(mailSettings).mail;
    const { key, perHour, patience } = allowanceFor(letter, repliesPerHour);
    const freeAt = await this.counters.reserve(`sent:${key}`, perHour, HOUR);
    if (freeAt) {
      const waits = freeAt.getTime() - date.getTime() < patience;
      this.log.warn(`mail ${waits ? 'held back' : 'dropped'}: ${HAS_HAD_SHARE}`, { to, subject });
      return waits ? { retryAfter: freeAt.getTime() - this.clock.now().getTime() } : undefined;
    }
    try {
      await this.relay.send(id, to, await compose(letter, address));
    } catch (error) {
      await this.counters.release(`sent:${key}`);
      throw error;
    }
    this.log.info('mail sent', { to, subject });
    return undefined;
  }
}
