import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import type { ImapFlow } from 'imapflow';
import { Settings } from '#config/settings.js';
import type { Endpoint } from '#dispatch/transport.js';
import { sha256 } from '#pki/crypto/digest.js';
import { PkiError } from '#pki/errors.js';
import { MINUTE, SECOND } from '#runtime/clock.js';
import { formatAddress } from '#runtime/listen.js';
import { Log } from '#runtime/log.js';
import { messageOf } from '#runtime/operator-error.js';
import { MailCounters } from '../counters.js';
import { MailServers, type MailServer } from '../mail-servers.js';
import { ImapSession } from './imap-session.js';
import { Intake } from './intake.js';
import { REDELIVERY_MEMORY } from './mail-dispatch.js';

/** Some servers announce nothing during IDLE, and firewalls drop a quiet connection. */
const LOOK_AGAIN = MINUTE;
const LONGEST_PAUSE = MINUTE;
const MAX_LOGGED = 3;
const STARTTLS = { implicit: undefined, required: true, offered: undefined, none: false };

/** The library's own message for a refused command is only "Command failed". */
const explain = (error: unknown): string =>
  error instanceof Error && 'responseText' in error ? String(error.responseText) : messageOf(error);

/** Fetches unread mail from an IMAP mailbox (RFC 3501, RFC 2177), and marks it read once it is stored. */
@Injectable()
export class ImapMailbox {
  private readonly stopping = new AbortController();
  private running: Promise<void> | undefined;
  private client: ImapFlow | undefined;
  private failures = 0;

  constructor(
    private readonly intake: Intake,
    private readonly servers: MailServers,
    private readonly counters: MailCounters,
    private readonly settings: Settings,
    private readonly log: Log,
  ) {}

  /** Does not wait for the server: a mailbox that is away must not keep the gateway from starting. */
  async start(): Promise<Endpoint[]> {
    const server = await this.servers.find('mailbox');
    if (!server) return [];
    this.running = this.stayConnected(server);
    return [{ name: 'Mailbox', address: `${server.user} at ${formatAddress(server.host, server.port)}` }];
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    this.client?.close();
    await this.running;
  }

  private async stayConnected(server: MailServer): Promise<void> {
    const { signal } = this.stopping;
    for (;;) {
      const failure = await this.watch(server).catch((error: unknown) => error);
      this.client?.close();
      if (signal.aborted) return;
      this.servers.forgetToken();
      this.log.warn('the mailbox cannot be read; trying again', {
        host: server.host,
        error: explain(failure ?? 'The connection has ended.'),
      });
      const pause = Math.min(SECOND * 2 ** this.failures++, LONGEST_PAUSE);
      await sleep(pause, undefined, { signal }).catch(() => undefined);
    }
  }

  private async watch(server: MailServer): Promise<void> {
    const { ImapFlow } = await import('imapflow');
    const { host, port, tls, ca, user, path } = server;
    const auth = await this.servers.login(server);
    if (this.stopping.signal.aborted) return;
    const session = new ImapSession(ImapFlow, {
      host,
      port,
      secure: tls === 'implicit',
      doSTARTTLS: STARTTLS[tls],
      tls: { ca },
      auth,
      autoIdleDelay: SECOND / 4,
      connectionTimeout: 10 * SECOND,
      socketTimeout: 2 * LOOK_AGAIN,
    });
    const { client } = session;
    this.client = client;
    let news = new AbortController();
    client.on('exists', () => news.abort());
    client.on('close', () => news.abort());
    client.on('error', (error) => this.log.debug('IMAP connection failed', { error: explain(error) }));
    const folder = await session.open(path || 'INBOX');
    this.log.info('the mailbox is open', { host, user });

    while (client.usable) {
      // Before the search, so that a mail that comes during it is not missed.
      news = new AbortController();
      await this.takeUnread(session, host, `fetched:${user}:${host}:${folder.path}:${folder.uidValidity}`);
      this.failures = 0;
      await sleep(LOOK_AGAIN, undefined, { signal: news.signal }).catch(() => undefined);
    }
  }

  /** @param place the same for every instance that reads this folder. */
  private async takeUnread(session: ImapSession, peer: string, place: string): Promise<void> {
    const failures: string[] = [];
    // A mail that the server cannot hand out must not hold up those behind it.
    for (const uid of await session.unread()) {
      if (!session.client.usable) break;
      await this.take(session, uid, peer, `${place}:${uid}`).catch((error: unknown) =>
        failures.push(`UID ${uid}: ${explain(error)}`),
      );
    }
    if (failures.length > 0) throw new Error(failures.slice(0, MAX_LOGGED).join(' '));
  }

  private async take(session: ImapSession, uid: number, peer: string, place: string): Promise<void> {
    const fetched = await session.fetch(uid, this.settings.limits.mailSize);
    if (!fetched) return;
    try {
      const mail = await this.intake.read(fetched.bytes, { peer, isTooLarge: fetched.isTooLarge });
      if (mail) {
        // A server that is restored from a backup gives a UID out again.
        const key = `${place}:${sha256(Buffer.from(mail.messageId ?? '')).toString('hex')}`;
        // For as long as it stays unread, or it would be answered again each week.
        await this.counters.prolong(key, REDELIVERY_MEMORY);
        await this.counters.once(key, REDELIVERY_MEMORY, (manager) => this.intake.store(manager, mail));
      }
    } catch (error) {
      if (!(error instanceof PkiError)) throw error;
      this.log.warn('a mail in the mailbox cannot be answered', { uid, error: error.message });
    }
    await session.markRead(uid);
  }
}
