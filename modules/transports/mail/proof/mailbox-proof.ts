import { Injectable } from '@nestjs/common';
import { summarize } from '#dispatch/protocol.js';
import { Challenges, type MailboxChallenge } from '#enrollment/issuance/challenges.js';
import { findRequest } from '#enrollment/issuance/open-requests.js';
import { Log } from '#runtime/log.js';
import { Database } from '#store/database.js';
import type { RequestRow } from '#store/entities/requests.js';
import { eventChannel } from '#store/outbox-batch.js';
import { Outbox } from '#store/outbox.js';
import type { Letter, Thread } from '../outgoing/letter.js';
import { MailQueue } from '../outgoing/mail-queue.js';
import { confirmationSubject, type Confirmation } from './confirmation.js';

const CODES = eventChannel('mail-codes');

const NOT_CONFIRMED = [
  'Your mail has confirmed nothing. If you did not ask for a certificate, there is nothing to do.',
  'If you did, reply once more and write the code yourself, at the top. A code that is only quoted does not count, nor one that is wrong, already used or more than a day old.',
];

/** It holds no text that the requester chose, since that may be a stranger who wants the code. */
function codeLetter({ id, details, createdAt }: RequestRow, { address, code }: MailboxChallenge): Letter {
  return {
    to: address,
    kind: 'code',
    subject: confirmationSubject(id),
    paragraphs: [
      `At ${createdAt.toISOString()} someone asked for a certificate for your address ${address}. Its key (${details.key ?? ''}) has this SHA-256 fingerprint:`,
      `  ${details.keyFingerprint ?? ''}`,
      'If that was not you, do nothing, and give the code to nobody: with the certificate, its holder could sign mail in your name and have mail to you encrypted for them.',
      `If it was you, reply within a day, keep the subject, and write at the top of your reply the code for request ${id}:`,
      `  ${code}`,
    ],
  };
}

/** Mails the one-time code to the address that a request names, and takes it back. */
@Injectable()
export class MailboxProof {
  constructor(
    private readonly challenges: Challenges,
    private readonly mailQueue: MailQueue,
    private readonly outbox: Outbox,
    private readonly database: Database,
    private readonly log: Log,
  ) {
    outbox.handle(CODES, ({ id }) => this.mailCode(id));
  }

  subscribe(): Promise<void> {
    return this.outbox.subscribe(CODES, ['request.mailbox-challenged']);
  }

  /** The code alone is the proof: a From address can be forged, and an alias replies under another one. */
  async confirm({ requestId, codes }: Confirmation, thread: Thread): Promise<Letter> {
    for (const code of codes) {
      const outcome = await this.challenges.answerMailboxChallenge(requestId, code);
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
    const row = await findRequest(this.database.manager, requestId);
    const challenge = await this.challenges.mailboxChallenge(requestId);
    if (row && challenge) await this.mailQueue.queue([codeLetter(row, challenge)]);
  }
}
