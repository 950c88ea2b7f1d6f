import { ClockWatch } from '#store/clock-watch.js';
import { randomInt } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { LessThan, MoreThan } from 'typeorm';
import { Settings } from '#config/settings.js';
import { PENDING_LIFETIME } from '#enrollment/issuance/stages.js';
import { Clock, later, MINUTE } from '#runtime/clock.js';
import { Scheduler } from '#runtime/scheduler.js';
import { pack } from '#store/codec.js';
import { Database } from '#store/database.js';
import { PollReferenceRow } from '#store/entities/poll-references.js';
import { Vault } from '#store/vault.js';

/** As long as a request may wait, and as long again for its answer to be collected. */
const LIFETIME = 2 * PENDING_LIFETIME;
/** For a client whose connection broke while the answer was on its way. */
const AFTER_ANSWER = 10 * MINUTE;
/** One waiting request can be wrapped in endless ways, and must not fill the table. */
const PER_ADDRESS = 10_000;
/** Old clients keep a reference in a signed integer. */
const REFERENCE_LIMIT = 2 ** 31;
const TAKEN = `SELECT count(*), coalesce(sum(octet_length(sealed_message)), 0) AS bytes
  FROM poll_references WHERE peer = $1`;

export interface WaitingMessage {
  readonly message: Buffer;
  readonly profile: string | undefined;
}

const placeOf = (reference: number): string => `poll_references/${reference}`;

/** Polling references live in the database, so that any instance answers them, also after a restart. */
@Injectable()
export class PollReferences {
  constructor(
    private readonly database: Database,
    private readonly vault: Vault,
    private readonly settings: Settings,
    private readonly clock: Clock,
    clockWatch: ClockWatch,
    scheduler: Scheduler,
  ) {
    scheduler.every(10 * MINUTE, 'polling references', async () => {
      const { certain } = await clockWatch.time();
      await database.manager.delete(PollReferenceRow, { expiresAt: LessThan(certain) });
    });
  }

  /** Undefined where the address has too many already, or too many bytes. */
  async open(waiting: WaitingMessage, peer: string): Promise<number | undefined> {
    const { manager } = this.database;
    const digest = this.vault.mac('polling reference', pack(waiting));
    const expiresAt = later(this.clock.now(), LIFETIME);
    for (;;) {
      const known = await manager.findOneBy(PollReferenceRow, { digest });
      if (known) {
        if (known.expiresAt < expiresAt)
          await manager.update(PollReferenceRow, known.reference, { expiresAt });
        return known.reference;
      }
      const reference = randomInt(1, REFERENCE_LIMIT);
      const sealedMessage = this.vault.sealValue(placeOf(reference), waiting);
      const [{ count, bytes }] = await manager.query<[{ count: number; bytes: number }]>(TAKEN, [peer]);
      if (count >= PER_ADDRESS || bytes + sealedMessage.length > this.settings.limits.waitingSize)
        return undefined;
      const row = { reference, digest, peer, sealedMessage, expiresAt };
      await manager.createQueryBuilder().insert().into(PollReferenceRow).values(row).orIgnore().execute();
    }
  }

  async find(reference: number): Promise<WaitingMessage | undefined> {
    if (reference >= REFERENCE_LIMIT) return undefined;
    const expiresAt = MoreThan(this.clock.now());
    const row = await this.database.manager.findOneBy(PollReferenceRow, { reference, expiresAt });
    return row ? (this.vault.openValue(placeOf(reference), row.sealedMessage) as WaitingMessage) : undefined;
  }

  async close(reference: number): Promise<void> {
    const expiresAt = later(this.clock.now(), AFTER_ANSWER);
    await this.database.manager.update(
      PollReferenceRow,
      { reference, expiresAt: MoreThan(expiresAt) },
      { expiresAt },
    );
  }
}
