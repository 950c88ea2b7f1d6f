import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { Clock, DAY, HOUR, later, MINUTE } from '#runtime/clock.js';
import { Database } from '#store/database.js';
import type { Channel } from '#store/outbox-batch.js';
import { Outbox } from '#store/outbox.js';
import { MailCounters } from '../counters.js';
import type { Letter, Thread } from './letter.js';
import { MailQueue } from './mail-queue.js';

/** Stored data has this shape. */
export interface Digest extends Partial<Thread> {
  readonly to: string;
  /** Equal for the requests that share a letter. */
  readonly group: string;
}

/** Undefined where nothing is left to say. */
type Compose = (digest: Digest, requestIds: string[], manager: EntityManager) => Promise<Letter | undefined>;

const GATHER_FOR = 10 * MINUTE;
/** Outlasts any outage after which the letter is still of use. */
const MEMORY = 30 * DAY;

const keyOf = ({ name }: Channel<Digest>, { group }: Digest): string => `${name}:${group}`;

/** Gathers what is to be said about many requests into one letter. */
@Injectable()
export class Digests {
  constructor(
    private readonly mailQueue: MailQueue,
    private readonly counters: MailCounters,
    private readonly outbox: Outbox,
    private readonly database: Database,
    private readonly clock: Clock,
  ) {}

  handle(channel: Channel<Digest>, compose: Compose): void {
    this.outbox.handle(channel, (digest) =>
      this.database.manager.transaction(async (manager) => {
        const key = keyOf(channel, digest);
        // First, since it waits for whoever is adding to this digest.
        await this.counters.forget(manager, key);
        const letter = await compose(digest, await this.counters.takeAll(manager, `${key} `), manager);
        if (letter) await this.mailQueue.queue([letter], manager);
      }),
    );
  }

  /** The first request of a digest sets the time at which it goes out. */
  async add(
    manager: EntityManager,
    channel: Channel<Digest>,
    digest: Digest,
    requestIds: readonly string[],
  ): Promise<void> {
    const key = keyOf(channel, digest);
    if ((await this.counters.add(manager, key, HOUR)) === 1) {
      const dueAt = later(this.clock.now(), GATHER_FOR);
      await this.outbox.write(manager, (batch) => batch.enqueue(channel, digest, dueAt));
    }
    for (const id of requestIds) await this.counters.add(manager, `${key} ${id}`, MEMORY);
  }
}
