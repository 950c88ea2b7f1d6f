import { Injectable } from '@nestjs/common';
import type { SMTPServer, SMTPServerDataStream, SMTPServerSession } from 'smtp-server';
import { Settings } from '#config/settings.js';
import type { Endpoint } from '#dispatch/transport.js';
import { Profiles } from '#enrollment/profiles/profiles.js';
import { PkiError } from '#pki/errors.js';
import { MINUTE, SECOND } from '#runtime/clock.js';
import { formatAddress, listen, peerAddress } from '#runtime/listen.js';
import { Log } from '#runtime/log.js';
import { codeOf, messageOf } from '#runtime/operator-error.js';
import { TlsFiles } from '#runtime/tls.js';
import { Database } from '#store/database.js';
import { domainOf, isOwnAddress, profileIn } from '../format/addresses.js';
import { mailSettings } from '../settings.js';
import { Intake, mailTooLarge } from './intake.js';

/** Each may hold a whole mail in memory. */
const MAX_CLIENTS = 64;
const MAX_RECIPIENTS = 100;
/** A sender that is cut off before its acknowledgement delivers again. */
const GRACE = 2 * SECOND;

class Rejection extends Error {
  constructor(
    readonly responseCode: number,
    message: string,
  ) {
    super(message);
  }
}

/** Reads to the end, since the reply comes only then, and keeps nothing beyond the limit. */
async function collect(stream: SMTPServerDataStream, limit: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of stream as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size <= limit) chunks.push(chunk);
  }
  if (size > limit) throw new Rejection(552, mailTooLarge(limit));
  return Buffer.concat(chunks);
}

/** SMTP (RFC 5321) or LMTP (RFC 2033) with SMTPUTF8 (RFC 6531), for the gateway's own addresses alone. */
@Injectable()
export class SmtpListener {
  private server: SMTPServer | undefined;

  constructor(
    private readonly intake: Intake,
    private readonly profiles: Profiles,
    private readonly database: Database,
    private readonly tls: TlsFiles,
    private readonly settings: Settings,
    private readonly log: Log,
  ) {}

  async start(): Promise<Endpoint[]> {
    const { host, tls, limits } = this.settings.values;
    const { smtp, mail } = this.settings.of(mailSettings);
    if (smtp.mode === 'off') return [];
    const { SMTPServer } = await import('smtp-server');
    const identity = (tls.certificate ?? tls.key) ? await this.tls.identity('smtp.port') : undefined;
    const server = new SMTPServer({
      ...identity,
      minVersion: 'TLSv1.2',
      name: domainOf(mail.address),
      lmtp: smtp.mode === 'lmtp',
      size: limits.mailSize,
      // Without an identity the library would use a key that is published with it.
      disabledCommands: ['AUTH', 'WIZ', 'SHELL', 'KILL', ...(identity ? [] : ['STARTTLS'])],
      disableReverseLookup: true,
      maxClients: MAX_CLIENTS,
      maxRecipients: MAX_RECIPIENTS,
      socketTimeout: MINUTE,
      closeTimeout: GRACE,
      logger: false,
      onRcptTo: ({ address }, _session, done) => this.settle(this.checkRecipient(address), done),
      onData: (stream, session, done) => this.settle(this.receive(stream, session), done),
    });
    if (identity) this.tls.onReload((renewed) => server.updateSecureContext(renewed));
    server.on('error', (error) => this.log.debug('SMTP connection failed', { error: messageOf(error) }));
    const port = await listen(server.server, host, smtp.port, 'smtp.port');
    this.server = server;
    return [{ name: smtp.mode.toUpperCase(), address: `${smtp.mode}://${formatAddress(host, port)}` }];
  }

  async stop(): Promise<void> {
    const { server } = this;
    this.server = undefined;
    if (server) await new Promise<void>((resolve) => server.close(resolve));
  }

  private async checkRecipient(address: string): Promise<void> {
    const own = this.settings.of(mailSettings).mail.address;
    if (!isOwnAddress(address, own))
      throw new Rejection(550, 'There is no such address here, and no relaying.');
    const profile = profileIn(address, own);
    if (profile !== undefined && !(await this.profiles.find(profile)))
      throw new Rejection(550, 'There is no profile with the name after the "+".');
  }

  private async receive(stream: SMTPServerDataStream, session: SMTPServerSession): Promise<void> {
    const { mailFrom, rcptTo } = session.envelope;
    const mail = await this.intake.read(await collect(stream, this.settings.limits.mailSize), {
      peer: peerAddress(session.remoteAddress),
      sender: mailFrom ? mailFrom.address : '',
      recipients: rcptTo.map(({ address }) => address),
    });
    if (mail) await this.intake.store(this.database.manager, mail);
  }

  private settle(work: Promise<void>, done: (error?: Error) => void): void {
    work.then(
      () => done(),
      (error: unknown) => done(this.rejectionFor(error)),
    );
  }

  /** An unknown error reveals nothing, and leaves the mail with its sender. */
  private rejectionFor(error: unknown): Rejection {
    if (error instanceof Rejection) return error;
    if (error instanceof PkiError) return new Rejection(550, error.message);
    if (codeOf(error) !== 'ECONNECTION') this.log.error('a mail could not be stored', error);
    return new Rejection(451, 'The mail cannot be stored at the moment. Try again later.');
  }
}
