import { randomUUID } from 'node:crypto';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { simpleParser, type ParsedMail } from 'mailparser';
import { createTransport, type SendMailOptions } from 'nodemailer';
import { vi } from 'vitest';

/** A TestGateway, or anything else that knows its data folder and listeners. */
interface Reachable {
  env: Record<string, string>;
  address(name: string): string;
}

export const PATIENCE = { timeout: 30_000, interval: 50 };

const parsed = new Map<string, Promise<ParsedMail & { raw: Buffer }>>();

function readOnce(path: string) {
  if (!parsed.has(path)) {
    const raw = readFileSync(path);
    parsed.set(
      path,
      simpleParser(raw, { skipTextToHtml: true }).then((mail) => ({ ...mail, raw })),
    );
  }
  return parsed.get(path)!;
}

/** A person with a mail address of their own, who writes by SMTP and reads what a gateway without a relay wrote. */
export class MailUser {
  private readonly seen = new Set<string>();

  constructor(
    private readonly gateway: Reachable,
    readonly address = `user-${randomUUID().slice(0, 8)}@example.com`,
  ) {}

  /** Takes nodemailer's options, and gives the Message-ID. */
  async send(options: SendMailOptions) {
    const { hostname, port } = new URL(this.gateway.address('SMTP'));
    const transport = createTransport({ host: hostname, port: Number(port), ignoreTLS: true });
    const defaults = { from: this.address, to: 'enroll@localhost', subject: 'My request' };
    return (await transport.sendMail({ ...defaults, ...options })).messageId;
  }

  /** Attaches a request of any format. */
  sendRequest(content: Buffer | string, { filename = 'request.req', profile = '' } = {}) {
    const to = `enroll${profile && `+${profile}`}@localhost`;
    return this.send({ to, text: 'Please see the attachment.', attachments: [{ filename, content }] });
  }

  /** Every mail to this person so far, oldest first. */
  async inbox() {
    const folder = join(this.gateway.env.ENROLLGATE_DATA, 'mail/outbox');
    const files = existsSync(folder) ? readdirSync(folder).filter((name) => name.endsWith('.eml')) : [];
    const mails = await Promise.all(files.sort().map((name) => readOnce(join(folder, name))));
    return mails.filter(({ to }) => [to!].flat()[0].value[0].address === this.address);
  }

  /** Waits for a mail that this has not returned before. */
  nextMail(subject = /^/) {
    return vi.waitFor(async () => {
      const mail = (await this.inbox()).find(
        (candidate) => !this.seen.has(candidate.messageId!) && subject.test(candidate.subject!),
      );
      if (!mail) throw new Error(`No new mail for ${this.address}`);
      this.seen.add(mail.messageId!);
      return mail;
    }, PATIENCE);
  }

  /** The protocol's answer in the next mail. */
  async nextAnswer() {
    return answerIn(await this.nextMail());
  }
}

/** The first attachment, or else the PEM message in the body. */
export function answerIn({ attachments, text = '' }: ParsedMail) {
  if (attachments[0]) return attachments[0].content;
  const start = text.indexOf('-----BEGIN ');
  if (start === -1) throw new Error(`The mail holds no answer for software:\n${text}`);
  return Buffer.from(text.slice(start));
}
