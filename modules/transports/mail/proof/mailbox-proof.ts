import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { summarize } from '#dispatch/protocol.js';
import { Challenges } from '#enrollment/issuance/challenges.js';
import { findRequest } from '#enrollment/issuance/open-requests.js';
import { DAY, HOUR } from '#runtime/clock.js';
import { newId } from '#runtime/ids.js';
import { Log } from '#runtime/log.js';
import { Database } from '#store/database.js';
import { eventChannel, type Channel } from '#store/outbox-batch.js';
import { Outbox } from '#store/outbox.js';
import { Vault } from '#store/vault.js';
import { MailCounters } from '../counters.js';
import { withLowerCaseDomain } from '../format/addresses.js';
import { Digests, type Digest } from '../outgoing/digests.js';
import type { Letter, Thread } from '../outgoing/letter.js';
import { MailQueue } from '../outgoing/mail-queue.js';
import { codeLetter, codesLetter, type ChallengedRequest } from './code-letters.js';
import { confirmationSubject, type Confirmation } from './confirmation.js';

const CODES = eventChannel('mail-codes');
const FURTHER_CODES: Channel<Digest> = {
  name: 'mail-further-codes',
  describe: ({ to }) => `mail further codes to ${to}`,
};
/** Anyone can ask for codes. Further ones share a letter, so that they neither flood the owner nor hold back their own. */
const SINGLE_CODES_PER_HOUR = 2;

const NOT_CONFIRMED = [
  'Your mail has confirmed nothing. If you did not ask for a certificate, there is nothing to do.',
  'If you did, reply once more and write the code yourself, at the top. A code that is only quoted does not count, nor one that is wrong, already used or more than a day old.',
];

/** Mails the one-time code to the address that a request names, and takes it back. */
@Injectable()
export class MailboxProof {
  constructor(
    private readonly challenges: Challenges,
    private readonly mailQueue: MailQueue,
    private readonly digests: Digests,
    private readonly counters: MailCounters,
    private readonly vault: Vault,
    private readonly outbox: Outbox,
    private readonly database: Database,
    private readonly log: Log,
  ) {
    outbox.handle(CODES, ({ id }) => this.mailCode(id));
    digests.handle(FURTHER_CODES, ({ to }, ids, manager) => this.listCodes(to, ids, manager));
  }

  subscribe(): Promise<void> {
    return this.outbox.subscribe(CODES, ['request.mailbox-challenged']);
  }

  /** The code alone is the proof: a From address can be forged, and an alias replies under another one. */
  async confirm({ requestId, codes }: Confirmation, thread: Thread): Promise<Letter> {
    for (const code of codes) {
      const [listed] = await this.counters.list(this.database.manager, this.listingOf(requestId, code));
      const outcome = await this.challenges.answerMailboxChallenge(listed ?? requestId, code);
      if (!outcome) continue;
      const paragraphs = [
        `The code is right. ${summarize([outcome]).summary}`,
        'The answer goes back the way that the request came. Over HTTP or a socket, send the request again to collect it.',
      ];
      return { ...thread, kind: 'result', subject: 'Your code has arrived', paragraphs };
    }
    this.log.info('a reply to a mailed code confirmed nothing', { request: requestId, from: thread.to });
    // The id in this subject comes from the mail, but a UUID can say nothing else.
    return { ...thread, kind: 'reply', subject: confirmationSubject(requestId), paragraphs: NOT_CONFIRMED };
  }

  private async mailCode(requestId: string): Promise<void> {
    const request = await this.challenged(requestId);
    if (!request) return;
    const to = withLowerCaseDomain(request.address);
    await this.database.manager.transaction(async (manager) => {
      if ((await this.counters.add(manager, `codes:${to}`, HOUR)) <= SINGLE_CODES_PER_HOUR)
        await this.mailQueue.queue([codeLetter(request)], manager);
      else await this.digests.add(manager, FURTHER_CODES, { to, group: to }, [requestId]);
    });
  }

  private async listCodes(
    to: string,
    requestIds: string[],
    manager: EntityManager,
  ): Promise<Letter | undefined> {
    const letterId = newId();
    const requests: ChallengedRequest[] = [];
    for (const id of requestIds) {
      const request = await this.challenged(id);
      if (!request) continue;
      requests.push(request);
      await this.counters.add(manager, this.listingOf(letterId, request.code) + id, DAY);
    }
    return requests.length > 0 ? codesLetter(letterId, to, requests) : undefined;
  }

  /** Leads from a code in a letter with several to its request. */
  private listingOf(letterId: string, code: string): string {
    return `code:${this.vault.mac('mailed code', letterId + code).toString('hex')}:`;
  }

  private async challenged(requestId: string): Promise<ChallengedRequest | undefined> {
    const row = await findRequest(this.database.manager, requestId);
    const challenge = await this.challenges.mailboxChallenge(requestId);
    return row && challenge && { id: row.id, details: row.details, createdAt: row.createdAt, ...challenge };
  }
}
