import { Injectable } from '@nestjs/common';
import { Dispatcher } from '#dispatch/dispatcher.js';
import type { Reply } from '#dispatch/protocol.js';
import { sha256 } from '#pki/crypto/digest.js';
import { DAY, earliest, HOUR, later, MINUTE, SECOND } from '#runtime/clock.js';
import { newId } from '#runtime/ids.js';
import { ClockWatch } from '#store/clock-watch.js';
import { Database } from '#store/database.js';
import type { Channel } from '#store/outbox-batch.js';
import { Outbox } from '#store/outbox.js';
import { MailCounters } from '../counters.js';
import type { FoundRequest } from '../format/read-mail.js';
import { answerLetter, type Answer } from '../outgoing/answer-letter.js';
import type { ReturnAddress, Thread } from '../outgoing/letter.js';
import { MailQueue } from '../outgoing/mail-queue.js';
import { OwedAnswers } from '../outgoing/owed-answers.js';
import type { Confirmation } from '../proof/confirmation.js';
import { MailboxProof } from '../proof/mailbox-proof.js';

/** What is kept of a mail until it is answered. Stored data has this shape. */
export interface ReceivedMail {
  /** Release 0.1.0 did not note it. */
  readonly id?: string;
  readonly thread: Thread;
  readonly messageId: string | undefined;
  readonly peer: string;
  readonly profile: string | undefined;
  readonly receivedAt: Date;
  readonly requests: readonly FoundRequest[];
  readonly remarks: readonly string[];
  readonly confirmation?: Confirmation;
  /** Set once the mail has had a reply: the answers since then, which wait for the rest. */
  readonly unsent?: readonly Answer[];
}

export const MAIL = 'mail';

export const INCOMING: Channel<ReceivedMail> = {
  name: 'mail-in',
  describe: ({ thread }) => `answer the mail from ${thread.to}`,
};

/** Longer than servers go on delivering a mail (RFC 5321 §4.5.4.1). */
export const REDELIVERY_MEMORY = 7 * DAY;
/** For so long the gateway itself follows the advice to try later. */
const RETRY_FOR = HOUR;

function redeliveryKey({ messageId }: ReceivedMail, { bytes }: FoundRequest): string | undefined {
  return messageId && `answered:${sha256(Buffer.concat([Buffer.from(messageId), bytes])).toString('hex')}`;
}

/** Dispatches the requests of stored mails, and queues the replies. */
@Injectable()
export class MailDispatch {
  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly proof: MailboxProof,
    private readonly mailQueue: MailQueue,
    private readonly owed: OwedAnswers,
    private readonly counters: MailCounters,
    private readonly outbox: Outbox,
    private readonly database: Database,
    private readonly clockWatch: ClockWatch,
  ) {
    outbox.handle(INCOMING, (mail) => this.answer(mail), { atOnce: 32 });
  }

  private async answer(mail: ReceivedMail): Promise<void> {
    const { thread, requests, remarks, confirmation, receivedAt, unsent } = mail;
    const letters = confirmation ? [await this.proof.confirm(confirmation, thread)] : [];
    const { now, certain } = await this.clockWatch.time();
    const age = certain.getTime() - receivedAt.getTime();
    const fresh: (FoundRequest & Answer)[] = [];
    const deferred: FoundRequest[] = [];
    for (const request of requests) {
      const reply = await this.dispatch(mail, request);
      if (reply.status === 'unavailable' && age < RETRY_FOR) deferred.push(request);
      else fresh.push({ ...request, reply });
    }
    const answers = [...(unsent ?? []), ...fresh.map(({ place, reply }) => ({ place, reply }))];
    const states = fresh.flatMap(({ reply }) => reply.states ?? []);
    const hasAnswer = answers.length > 0 || (requests.length === 0 && !confirmation);

    await this.database.manager.transaction(async (manager) => {
      const isOwed = await this.owed.tell(manager, states, thread.to);
      // Requests that come through one at a time must not draw a reply each.
      const replies = hasAnswer && (isOwed || !unsent || deferred.length === 0);
      if (replies)
        letters.push({ ...answerLetter(thread, answers, remarks), kind: isOwed ? 'result' : 'reply' });
      await this.mailQueue.answer(letters, mail.peer, manager);
      // A refused request has obtained nothing that it could obtain twice.
      const settled = fresh.filter(({ reply }) => reply.status === 'done' || reply.status === 'pending');
      // In one order, or two instances with the same requests could deadlock.
      for (const key of settled.flatMap((answer) => redeliveryKey(mail, answer) ?? []).sort())
        await this.counters.add(manager, key, REDELIVERY_MEMORY);
      if (deferred.length === 0) return;
      const rest = {
        ...mail,
        receivedAt: earliest(receivedAt, certain),
        requests: deferred,
        confirmation: undefined,
        ...(replies ? { remarks: [], unsent: [] } : unsent && { unsent: answers }),
      };
      const dueAt = later(now, Math.min(Math.max(age, 2 * SECOND), 5 * MINUTE));
      await this.outbox.write(manager, (batch) => batch.enqueue(INCOMING, rest, dueAt));
    });
  }

  private async dispatch(mail: ReceivedMail, request: FoundRequest): Promise<Reply> {
    const { thread, peer, profile } = mail;
    const key = redeliveryKey(mail, request);
    const address: ReturnAddress = { ...thread, place: request.place, mailId: mail.id };
    return this.dispatcher.dispatch(request.bytes, {
      exchangeId: newId(),
      transport: MAIL,
      peer,
      mailId: mail.id,
      profile,
      wayBack: { address, message: request.bytes },
      // A person may send the same PKCS#10 again to renew. A server that delivers a mail twice does not mean that.
      isReplay: key !== undefined && (await this.counters.find(key)) !== undefined,
    });
  }
}
