import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { Injectable } from '@nestjs/common';
import type { NodemailerError } from 'nodemailer';
import { Settings } from '#config/settings.js';
import { MINUTE, SECOND } from '#runtime/clock.js';
import { createFileOnce } from '#runtime/files.js';
import { domainOf } from '../format/addresses.js';
import { MailServers, type MailServer } from '../mail-servers.js';
import { mailSettings } from '../settings.js';
import { relayFailure } from './relay-failure.js';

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
      throw relayFailure(error as NodemailerError, host, to);
    } finally {
      transport.close();
    }
  }
}
