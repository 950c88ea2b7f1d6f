import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import {
  AnnouncementContents,
  revocationTitle,
  type HolderRevocation,
} from '#enrollment/certificates/announcement-contents.js';
import { subjectIs } from '#enrollment/certificates/certificate-finder.js';
import { quoted } from '#pki/text.js';
import { decodeCertificate, mailboxesIn } from '#pki/x509/certificate.js';
import { DAY, HOUR, later } from '#runtime/clock.js';
import { Scheduler } from '#runtime/scheduler.js';
import { ClockWatch } from '#store/clock-watch.js';
import { Database } from '#store/database.js';
import { CertificateRow, holderName } from '#store/entities/certificates.js';
import type { GatewayEvent } from '#store/events.js';
import { noticeChannel } from '#store/outbox-batch.js';
import { Outbox } from '#store/outbox.js';
import { selectRows } from '#store/rows.js';
import { MailCounters } from '../counters.js';
import { mailboxOf } from '../format/addresses.js';
import { MAIL } from '../incoming/mail-dispatch.js';
import type { Letter, ReturnAddress } from '../outgoing/letter.js';
import { MailQueue } from '../outgoing/mail-queue.js';
import { mailSettings } from '../settings.js';

const REVOCATIONS = noticeChannel('mail-revocations');
const MAX_RECIPIENTS = 5;
const BATCH = 200;
/** An older revocation is history that an import has brought along. */
const NEWS_FOR = 7 * DAY;

/** Written so that both halves have an index. */
const IN_LINE = `(other.id = certificates.lineage_id
  OR (other.lineage_id = certificates.lineage_id AND other.lineage_id <> other.id))`;

/** Where the answer to the line's latest mailed request went. */
const MAILED_TO = `(SELECT requests.reply_to ->> 'to' FROM certificates other JOIN requests ON requests.id = other.request_id
  WHERE ${IN_LINE} AND requests.transport = '${MAIL}' ORDER BY other.id DESC LIMIT 1)`;

const OUTLIVES = `other.status = 'active' AND other.not_after > certificates.not_after`;

/** A PKCS#10 that is sent again renews outside the line, so equal names count as a successor too. */
const EXPIRING = `WHERE status = 'active' AND profile IS NOT NULL AND not_after > $2 AND not_after <= $3
  AND not_after - $1::timestamptz < (not_after - not_before) / 3
  AND (subject LIKE '%@%' OR names::text LIKE '%email:%' OR ${MAILED_TO} IS NOT NULL)
  AND NOT EXISTS (SELECT FROM mail_tallies WHERE key = $4 || certificates.id)
  AND NOT EXISTS (SELECT FROM certificates other WHERE ${IN_LINE} AND ${OUTLIVES})
  AND NOT EXISTS (SELECT FROM certificates other WHERE ${OUTLIVES} AND other.profile = certificates.profile
    AND ${subjectIs('certificates.comparable_subject')} AND other.names = certificates.names)
  LIMIT ${BATCH}`;

const toldKey = (span: number): string => `expiry:${span}:`;

const describe = (row: CertificateRow): string =>
  `The certificate ${row.serial} for ${quoted(holderName(row))}, from the issuer ${row.issuer},`;

/** The address that needs no notice, since its owner is sent the announcement, by mail or the way the request came. */
const addresseeOf = ({ request, mailbox }: HolderRevocation): string | undefined =>
  request?.transport === MAIL && request.replyTo ? (request.replyTo as ReturnAddress).to : mailbox;

/** Tells holders of a revocation and of coming expiry. */
@Injectable()
export class HolderNotices {
  constructor(
    private readonly mailQueue: MailQueue,
    private readonly counters: MailCounters,
    private readonly contents: AnnouncementContents,
    private readonly outbox: Outbox,
    private readonly database: Database,
    private readonly settings: Settings,
    private readonly clockWatch: ClockWatch,
    scheduler: Scheduler,
  ) {
    outbox.handle(REVOCATIONS, (event) => this.tellOfRevocation(event));
    scheduler.every(HOUR, 'expiry notices', (stopping) => this.tellOfExpiry(stopping));
    // A notice that came years early must not stand for the one that is due.
    clockWatch.whenSetBack(async ({ manager }) => {
      for (const span of settings.of(mailSettings).mail.expiryNotices)
        await counters.forgetFuture(manager, toldKey(span), span);
    });
  }

  subscribe(): Promise<void> {
    return this.outbox.subscribe(REVOCATIONS, ['certificate.revoked']);
  }

  /** Each certificate gets the notice of the shortest span that it has entered, once. */
  async tellOfExpiry(stopping?: AbortSignal): Promise<void> {
    const spans = this.settings.of(mailSettings).mail.expiryNotices.toSorted((a, b) => a - b);
    for (const [index, span] of spans.entries()) {
      const prefix = toldKey(span);
      let rows: CertificateRow[];
      do {
        const { certain: now } = await this.clockWatch.time();
        const bounds = [now, later(now, spans[index - 1] ?? 0), later(now, span), prefix];
        rows = await selectRows(this.database.manager, CertificateRow, EXPIRING, bounds);
        for (const row of rows) {
          const letters = await this.lettersAbout(row, 'Your certificate expires soon', [
            `${describe(row)} expires at ${row.notAfter.toISOString()}.`,
            'Renew it before then: an expired certificate cannot sign for its own renewal.',
          ]);
          await this.counters.once(prefix + row.id, span, (manager) =>
            this.mailQueue.queue(letters, manager),
          );
        }
      } while (rows.length === BATCH && !stopping?.aborted);
    }
  }

  private async tellOfRevocation(event: GatewayEvent): Promise<void> {
    const { id, byHolder } = event;
    const [row] = await selectRows(this.database.manager, CertificateRow, 'WHERE id = $1', [id]);
    const { certain } = await this.clockWatch.time();
    if (!row?.revokedAt || !row.profile || later(row.revokedAt, NEWS_FOR) < certain) return;
    if (byHolder && row.revocationReason === 'superseded') return;
    const state = row.status === 'on-hold' ? 'on hold' : 'revoked';
    const letters = await this.lettersAbout(row, revocationTitle(row.revocationReason), [
      `${describe(row)} is ${state} since ${row.revokedAt.toISOString()}. The reason is ${row.revocationReason ?? 'unspecified'}.`,
      'If you did not expect this, ask the operator of your certification authority.',
    ]);
    const content = await this.contents.forHolder(event);
    const told = content && addresseeOf(content);
    await this.mailQueue.queue(letters.filter(({ to }) => !told || mailboxOf(to) !== mailboxOf(told)));
  }

  /** To whoever got it by mail, and to the addresses that it certifies. */
  private async lettersAbout(row: CertificateRow, subject: string, paragraphs: string[]): Promise<Letter[]> {
    const [{ mailedTo }] = await this.database.manager.query<[{ mailedTo: string | null }]>(
      `SELECT ${MAILED_TO} AS "mailedTo" FROM certificates WHERE id = $1`,
      [row.id],
    );
    const addresses = [...(mailedTo ? [mailedTo] : []), ...mailboxesIn(decodeCertificate(row.der))].filter(
      (address) => this.mailQueue.canReach(address),
    );
    return [...new Map(addresses.map((address) => [mailboxOf(address), address])).values()]
      .slice(0, MAX_RECIPIENTS)
      .map((to) => ({ to, kind: 'result', subject, paragraphs }));
  }
}
