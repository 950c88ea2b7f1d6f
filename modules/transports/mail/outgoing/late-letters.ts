import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { isAnnouncement } from '#dispatch/announcement.js';
import type { Reply } from '#dispatch/protocol.js';
import { sha256 } from '#pki/crypto/digest.js';
import { quoted } from '#pki/text.js';
import { DAY } from '#runtime/clock.js';
import type { RequestRow } from '#store/entities/requests.js';
import type { Channel } from '#store/outbox-batch.js';
import { MailCounters } from '../counters.js';
import { announcementLetter, answerLetter } from './answer-letter.js';
import { Digests, type Digest } from './digests.js';
import type { Letter, ReturnAddress } from './letter.js';
import { MailQueue } from './mail-queue.js';
import { OwedAnswers } from './owed-answers.js';

const REFUSALS: Channel<Digest> = {
  name: 'mail-refusals',
  describe: ({ to }) => `tell ${to} of further refusals`,
};

async function refusalsLetter(
  { to, references, profile }: Digest,
  requestIds: string[],
  manager: EntityManager,
): Promise<Letter | undefined> {
  const rows = await manager.query<Pick<RequestRow, 'id' | 'subject' | 'message'>[]>(
    'SELECT id, subject, message FROM requests WHERE id = ANY($1) ORDER BY id',
    [requestIds],
  );
  if (rows.length === 0) return undefined;
  return {
    ...{ to, references, profile },
    kind: 'late-refusal',
    subject: 'Further requests of your mail were refused',
    paragraphs: rows.map(
      ({ id, subject, message }) => `The request ${id} for ${quoted(subject)}: ${message ?? ''}`,
    ),
  };
}

/** Mails what takes a request's way back after the reply to it has gone. */
@Injectable()
export class LateLetters {
  constructor(
    private readonly mailQueue: MailQueue,
    private readonly owed: OwedAnswers,
    private readonly digests: Digests,
    private readonly counters: MailCounters,
  ) {
    digests.handle(REFUSALS, refusalsLetter);
  }

  /** Each request of a message causes a late answer to the whole of it. Those that say the same go out once. */
  deliver({ mailId, place, ...thread }: ReturnAddress, reply: Reply, exchangeId: string): Promise<void> {
    const key = `late:${exchangeId}:${sha256(Buffer.from(reply.summary)).toString('hex')}`;
    return this.counters.once(key, DAY, async (manager) => {
      const queue = (letter: Letter): Promise<void> => this.mailQueue.queue([letter], manager);
      if (isAnnouncement(reply)) return queue({ ...thread, ...announcementLetter(reply) });
      const { states = [], status } = reply;
      const letter = answerLetter(thread, [{ place, reply }]);
      const isOwed =
        states.length > 0
          ? (await this.owed.among(manager, states, thread.to)).length > 0
          : status === 'done';
      if (isOwed) return queue({ ...letter, kind: 'result' });

      // Anyone can make requests lapse, and one mail may hold a hundred.
      const group = mailId ?? exchangeId;
      const refused = states.flatMap(({ requestId, state }) => (state === 'refused' ? [requestId] : []));
      const isFirst = (await this.counters.add(manager, `refused:${group}`, DAY)) === 1;
      return isFirst || refused.length === 0
        ? queue({ ...letter, kind: 'late-refusal' })
        : this.digests.add(manager, REFUSALS, { ...thread, group }, refused);
    });
  }
}
