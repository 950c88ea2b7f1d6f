import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { Settings } from '#config/settings.js';
import { objectName } from '#config/values.js';
import { Dispatcher } from '#dispatch/dispatcher.js';
import { malformed } from '#pki/errors.js';
import { Clock } from '#runtime/clock.js';
import { newId } from '#runtime/ids.js';
import { Log } from '#runtime/log.js';
import { Outbox } from '#store/outbox.js';
import { profileIn } from '../format/addresses.js';
import { readMail } from '../format/read-mail.js';
import { confirmationIn } from '../proof/confirmation.js';
import { mailSettings } from '../settings.js';
import { INCOMING, type ReceivedMail } from './mail-dispatch.js';
import { reasonForSilence } from './silence.js';

/** What the way that a mail came by knows about it. */
export interface Envelope {
  readonly peer: string;
  /** Empty for a bounce (RFC 5321 §4.5.5). Undefined where only the header can tell, as in a mailbox. */
  readonly sender?: string;
  readonly recipients?: readonly string[];
  /** Only the header was fetched. */
  readonly isTooLarge?: boolean;
}

/** Anyone can send mail, and must not be able to fill the database with it. */
const BACKLOG = { mails: 10_000, bytes: 2 ** 30 };

export const mailTooLarge = (limit: number): string => `The mail is larger than the limit of ${limit} bytes.`;

/** Takes from a mail what there is to answer, and stores that. */
@Injectable()
export class Intake {
  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly outbox: Outbox,
    private readonly settings: Settings,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  /** Undefined for a mail that must get no answer. Throws a PkiError for one that cannot get any. */
  async read(bytes: Buffer, envelope: Envelope): Promise<ReceivedMail | undefined> {
    const { limits } = this.settings.values;
    const { mail } = this.settings.of(mailSettings);
    const { peer, sender, isTooLarge } = envelope;
    const content = await readMail(bytes, { limits, recognizes: (part) => this.dispatcher.recognizes(part) });
    const { replyTo, messageId, references, recipients } = content.headers;
    const confirmation = confirmationIn(content);
    const isEmpty = content.requests.length === 0 && !confirmation?.codes.length;
    const reason = reasonForSilence(content.headers, { sender, isEmpty, ownAddress: mail.address });
    if (reason) {
      this.log.info(`mail not answered because of ${reason}`, { peer, from: replyTo, messageId });
      return undefined;
    }
    if (!replyTo) throw malformed('Neither Reply-To nor From holds a plain address for the answer.');

    const profile = (envelope.recipients ?? recipients)
      .map((address) => profileIn(address, mail.address))
      .find((name) => name !== undefined);
    return {
      id: newId(),
      thread: {
        to: replyTo,
        references: messageId ? [...references, messageId] : [],
        profile: objectName.safeParse(profile).data,
      },
      messageId,
      peer,
      profile,
      receivedAt: this.clock.now(),
      requests: content.requests,
      remarks: isTooLarge ? [mailTooLarge(limits.mailSize)] : content.remarks,
      confirmation,
    };
  }

  /** Once this commits, the mail may be acknowledged. Where it throws, the mail stays with its server. */
  async store(manager: EntityManager, mail: ReceivedMail): Promise<void> {
    const [{ mails, bytes }] = await manager.query<[{ mails: number; bytes: number | null }]>(
      'SELECT count(*) AS mails, sum(length(sealed_payload)) AS bytes FROM deliveries WHERE channel = $1',
      [INCOMING.name],
    );
    if (mails >= BACKLOG.mails || (bytes ?? 0) >= BACKLOG.bytes)
      throw new Error(`${mails} mails wait for their answer, and the gateway takes no more for now.`);
    await this.outbox.write(manager, (batch) => batch.enqueue(INCOMING, mail));
  }
}
