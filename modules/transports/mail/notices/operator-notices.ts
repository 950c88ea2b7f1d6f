import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { Settings } from '#config/settings.js';
import { findRequest } from '#enrollment/issuance/open-requests.js';
import { PENDING_LIFETIME } from '#enrollment/issuance/stages.js';
import { quoted } from '#pki/text.js';
import { Clock, later, MINUTE } from '#runtime/clock.js';
import { Database } from '#store/database.js';
import type { RequestRow } from '#store/entities/requests.js';
import { eventChannel } from '#store/outbox-batch.js';
import { Outbox, type Postponed } from '#store/outbox.js';
import { insertRows } from '#store/rows.js';
import { MailCounters } from '../counters.js';
import { MailCounterRow } from '../entities.js';
import { MailQueue } from '../outgoing/mail-queue.js';
import { mailSettings } from '../settings.js';

const WAITING = eventChannel('mail-operators');
/** Anyone can make a request wait, so operators get a digest and not a mail for each. */
const PAUSE = 10 * MINUTE;
const PAUSE_KEY = 'digest';
const LISTED_KEY = 'listed:';
const MAX_LISTED = 50;

type Waiting = Pick<RequestRow, 'id' | 'kind' | 'subject' | 'profile' | 'requester' | 'transport'>;

function digestOf(rows: readonly Waiting[]): string[] {
  const entries = rows
    .slice(0, MAX_LISTED)
    .map(
      ({ id, kind, subject, profile, requester, transport }) =>
        `  ${id}  ${quoted(subject)}\n    ${kind}, profile ${profile ?? 'none'}, from ${quoted(requester)} by ${transport}`,
    );
  return [
    'These new requests wait for an operator. Their senders chose the names, and nobody has checked them.',
    entries.join('\n'),
    ...(rows.length > MAX_LISTED ? [`And ${rows.length - MAX_LISTED} more.`] : []),
    'Decide on them in the console, or start with:',
    '  enrollgate requests list --status pending',
  ];
}

/** Tells operators of requests that wait for them. */
@Injectable()
export class OperatorNotices {
  constructor(
    private readonly mailQueue: MailQueue,
    private readonly counters: MailCounters,
    private readonly outbox: Outbox,
    private readonly database: Database,
    private readonly settings: Settings,
    private readonly clock: Clock,
  ) {
    outbox.handle(WAITING, ({ id }) => this.tellOf(id));
  }

  subscribe(): Promise<void> {
    return this.outbox.subscribe(
      WAITING,
      this.settings.of(mailSettings).mail.operators.length > 0 ? ['request.pending'] : [],
    );
  }

  private async tellOf(requestId: string): Promise<Postponed | undefined> {
    if ((await findRequest(this.database.manager, requestId))?.status !== 'pending') return undefined;
    const isListed = async (): Promise<boolean> =>
      (await this.counters.find(LISTED_KEY + requestId)) !== undefined;
    if (await isListed()) return undefined;
    await this.counters.once(PAUSE_KEY, PAUSE, (manager) => this.queueDigest(manager));
    if (await isListed()) return undefined;
    const pause = await this.counters.find(PAUSE_KEY);
    return { retryAfter: pause ? pause.expiresAt.getTime() - this.clock.now().getTime() : 0 };
  }

  private async queueDigest(manager: EntityManager): Promise<void> {
    const rows = await manager.query<Waiting[]>(
      `SELECT id, kind, subject, profile, requester, transport FROM requests WHERE status = 'pending'
       AND NOT EXISTS (SELECT FROM mail_tallies WHERE key = $1 || requests.id) ORDER BY id`,
      [LISTED_KEY],
    );
    if (rows.length === 0) return;
    const expiresAt = later(this.clock.now(), 2 * PENDING_LIFETIME);
    await insertRows(
      manager,
      MailCounterRow,
      rows.map(({ id }) => ({ key: LISTED_KEY + id, count: 1, expiresAt })),
    );
    const subject =
      rows.length === 1 ? 'A certificate request waits' : `${rows.length} certificate requests wait`;
    const letter = { kind: 'result', subject, paragraphs: digestOf(rows) } as const;
    await this.mailQueue.queue(
      this.settings.of(mailSettings).mail.operators.map((to) => ({ ...letter, to })),
      manager,
    );
  }
}
