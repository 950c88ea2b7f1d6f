import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { simpleParser, type ParsedMail } from 'mailparser';
import { SMTPServer, type SMTPServerOptions } from 'smtp-server';
import { expect, onTestFinished, vi } from 'vitest';
import { PATIENCE } from '../support/mail.js';

/** A site's relay on loopback, which keeps what it gets. It comes back on the same port after a stop. */
export class RelayServer {
  readonly mails: (ParsedMail & { recipients: string[]; secure: boolean; user: unknown })[] = [];
  port = 0;
  private server: SMTPServer | undefined;

  constructor(private readonly options: SMTPServerOptions = {}) {
    onTestFinished(() => this.stop());
  }

  async start() {
    this.server = new SMTPServer({
      authOptional: true,
      disableReverseLookup: true,
      closeTimeout: 1,
      logger: false,
      onData: async (stream, { envelope, secure, user }, done) => {
        const recipients = envelope.rcptTo.map(({ address }) => address);
        const mail = await simpleParser(stream).catch(() => undefined);
        if (mail) this.mails.push({ ...mail, recipients, secure, user });
        done();
      },
      ...this.options,
    }).on('error', () => undefined);
    await once(this.server.listen(this.port, '127.0.0.1'), 'listening');
    this.port = (this.server.server.address() as AddressInfo).port;
    return this;
  }

  async stop() {
    const { server } = this;
    this.server = undefined;
    if (server) await new Promise<void>((resolve) => server.close(resolve));
  }

  mailTo(address: string, subject = /^/) {
    return vi.waitFor(() => {
      const mail = this.mails.find((one) => one.recipients.includes(address) && subject.test(one.subject!));
      expect(mail, `a mail to ${address}`).toBeDefined();
      return mail!;
    }, PATIENCE);
  }
}
