import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import type { ImapFlow } from 'imapflow';
import { Settings } from '#config/settings.js';
import type { Endpoint } from '#dispatch/transport.js';
import { PkiError } from '#pki/errors.js';
import { MINUTE, SECOND } from '#runtime/clock.js';
import { formatAddress } from '#runtime/listen.js';
import { Log } from '#runtime/log.js';
import { messageOf } from '#runtime/operator-error.js';
import { MailCounters } from '../counters.js';
import { MailServers, type MailServer } from '../mail-servers.js';
import { Intake } from './intake.js';
import { REDELIVERY_MEMORY } from './mail-dispatch.js';

/** Some servers announce nothing during IDLE, and firewalls drop a quiet connection. */
const LOOK_AGAIN = MINUTE;
const LONGEST_PAUSE = MINUTE;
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
    const client = new ImapFlow({
      host,
      port,
      secure: tls === 'implicit',
      doSTARTTLS: STARTTLS[tls],
      tls: { ca },
      auth,
      logger: false,
      autoIdleDelay: SECOND / 4,
      connectionTimeout: 10 * SECOND,
      socketTimeout: 2 * LOOK_AGAIN,
    });
    this.client = client;
    let news = new AbortController();
    client.on('exists', () => news.abort());
    client.on('close', () => news.abort());
    client.on('error', (error) => this.log.debug('IMAP connection failed', { error: explain(error) }));
    await client.connect();
    const folder = await client.mailboxOpen(path || 'INBOX');
    this.log.info('the mailbox is open', { host, user });

    while (client.usable) {
      // Before the search, so that a mail that comes during it is not missed.
      news = new AbortController();
      await this.takeUnread(client, host, `fetched:${user}:${host}:${folder.path}:${folder.uidValidity}`);
      this.failures = 0;
      await sleep(LOOK_AGAIN, undefined, { signal: news.signal }).catch(() => undefined);
    }
  }

  /** @param place the same for every instance that reads this folder. */
  private async takeUnread(client: ImapFlow, peer: string, place: string): Promise<void> {
    const failures: unknown[] = [];
    // A mail that the server cannot hand out must not hold up those behind it.
    for (const uid of (await client.search({ seen: false, deleted: false }, { uid: true })) || []) {
      if (!client.usable) break;
      await this.take(client, uid, peer, `${place}:${uid}`).catch((error: unknown) => failures.push(error));
    }
    if (failures.length > 0) throw failures[0];
  }

  private async take(client: ImapFlow, uid: number, peer: string, key: string): Promise<void> {
    const outline = await client.fetchOne(String(uid), { size: true }, { uid: true });
    if (!outline) return;
    const isTooLarge = (outline.size ?? 0) > this.settings.limits.mailSize;
    const query = isTooLarge ? { headers: true } : { source: true };
    const fetched = await client.fetchOne(String(uid), query, { uid: true });
    const bytes = fetched && (fetched.source ?? fetched.headers);
    if (!bytes) return;
    try {
      const mail = await this.intake.read(bytes, { peer, isTooLarge });
      if (mail)
        await this.counters.once(key, REDELIVERY_MEMORY, (manager) => this.intake.store(manager, mail));
    } catch (error) {
      if (!(error instanceof PkiError)) throw error;
      this.log.warn('a mail in the mailbox cannot be answered', { uid, error: error.message });
    }
    if (!(await client.messageFlagsAdd(String(uid), ['\\Seen'], { uid: true })))
      throw new Error('A mail cannot be marked as read. The gateway needs the right to write to the folder.');
  }
}
