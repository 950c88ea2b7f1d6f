import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { Injectable } from '@nestjs/common';
import type { NodemailerError } from 'nodemailer';
import { Settings } from '#config/settings.js';
import { MINUTE, SECOND } from '#runtime/clock.js';
import { createFileOnce } from '#runtime/files.js';
import { messageOf } from '#runtime/operator-error.js';
import { Undeliverable } from '#store/outbox.js';
import { domainOf } from '../format/addresses.js';
import { MailServers, type MailServer } from '../mail-servers.js';
import { mailSettings } from '../settings.js';

/** RFC 5321 §4.2.1. A refusal of the gateway's sign-in or sender is a setting to mend, so that is tried again. */
function isFinal({ responseCode = 0, command }: NodemailerError): boolean {
  return responseCode >= 500 && responseCode !== 530 && (command === 'RCPT TO' || command === 'DATA');
}

/** Hands a finished mail to the site's relay, or without one writes it to a folder. */
@Injectable()
export class Relay {
  constructor(
    private readonly servers: MailServers,
    private readonly settings: Settings,
  ) {}

  async send(id: string, to: string, mail: Buffer): Promise<void> {
    const server = await this.servers.find('relay');
    if (server) return this.submit(server, to, mail);
    const folder = join(this.settings.dataFolder, 'mail', 'outbox');
    await mkdir(folder, { recursive: true, mode: 0o700 });
    await createFileOnce(join(folder, `${id}.eml`), mail);
  }

  private async submit(server: MailServer, to: string, mail: Buffer): Promise<void> {
    const { createTransport } = await import('nodemailer');
    const { address } = this.settings.of(mailSettings).mail;
    const { host, port, tls, ca } = server;
    const login = await this.servers.login(server);
    const transport = createTransport({
      host,
      port,
      name: domainOf(address),
      secure: tls === 'implicit',
      requireTLS: tls === 'required',
      ignoreTLS: tls === 'none',
      tls: { ca },
      auth: login && 'accessToken' in login ? { type: 'OAuth2', ...login } : login,
      connectionTimeout: 10 * SECOND,
      greetingTimeout: 30 * SECOND,
      socketTimeout: MINUTE,
    });
    try {
      await transport.sendMail({ envelope: { from: address, to: [to] }, raw: mail });
    } catch (error) {
      if ((error as NodemailerError).code === 'EAUTH') this.servers.forgetToken();
      const message = `The relay ${host} did not take the mail: ${messageOf(error)}`;
      throw isFinal(error as NodemailerError) ? new Undeliverable(message) : new Error(message);
    } finally {
      transport.close();
    }
  }
}
