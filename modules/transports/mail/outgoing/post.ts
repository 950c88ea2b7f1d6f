import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { Settings } from '../../../../src/config/settings.js';
import { Clock, DAY, HOUR, later } from '../../../../src/runtime/clock.js';
import { newId } from '../../../../src/runtime/ids.js';
import { Log } from '../../../../src/runtime/log.js';
import { isDeliverable } from '../../../../src/runtime/mail-address.js';
import { Database } from '../../../../src/store/database.js';
import type { Channel } from '../../../../src/store/outbox-batch.js';
import { Outbox, type Postponed } from '../../../../src/store/outbox.js';
import { isOwnAddress, mailboxOf } from '../addresses.js';
import { Tallies } from '../tallies.js';
import { compose, type Letter, type PostedLetter } from './letter.js';
import { Relay } from './relay.js';

const OUTGOING: Channel<PostedLetter> = {
  name: 'mail-out',
  describe: ({ to, subject }) => `mail "${subject}" to ${to}`,
};

interface Allowance {
  readonly perHour: (repliesPerHour: number) => number;
  /** How long a letter beyond the allowance waits for its turn before it is dropped. */
  readonly patience: number;
}

/** Apart, so that junk under a forged sender cannot use up what the address's owner is owed. */
const ALLOWANCES: Record<Letter['kind'], Allowance> = {
  reply: { perHour: (replies) => replies, patience: 0 },
  result: { perHour: (replies) => 10 * replies, patience: 5 * DAY },
  code: { perHour: () => 5, patience: DAY },
};

/** Everything that the gateway mails goes through this durable queue, and its limits for each recipient. */
@Injectable()
export class Post {
  constructor(
    private readonly outbox: Outbox,
    private readonly relay: Relay,
    private readonly tallies: Tallies,
    private readonly database: Database,
    private readonly settings: Settings,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    outbox.handle(OUTGOING, (letter) => this.send(letter));
  }

  canReach(address: string): boolean {
    return isDeliverable(address) && !isOwnAddress(address, this.settings.values.mail.address);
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

  private async send(letter: PostedLetter): Promise<Postponed | undefined> {
    const { id, to, kind, subject, date } = letter;
    const { address, repliesPerHour } = this.settings.values.mail;
    const { perHour, patience } = ALLOWANCES[kind];
    const key = `sent:${kind}:${mailboxOf(to)}`;
    const sent = await this.tallies.find(key);
    if (sent && sent.count >= perHour(repliesPerHour)) {
      const waits = sent.expiresAt < later(date, patience);
      this.log.warn(`mail ${waits ? 'held back' : 'dropped'}: the address has had its share for the hour`, {
        to,
        subject,
      });
      return waits ? { retryAfter: sent.expiresAt.getTime() - this.clock.now().getTime() } : undefined;
    }
    await this.relay.send(id, to, await compose(letter, address));
    await this.tallies.add(this.database.manager, key, HOUR);
    this.log.info('mail sent', { to, subject });
    return undefined;
  }
}
