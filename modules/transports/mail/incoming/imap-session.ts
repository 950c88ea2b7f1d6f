import type { ImapFlow, ImapFlowOptions, MailboxObject } from 'imapflow';
import * as z from 'zod';
import { quoted } from '#pki/text.js';

const SEEN = '\\Seen';
const BY_UID = { uid: true };

const refusedCommand = z.object({
  err: z.object({ executedCommand: z.string(), responseText: z.string().default('no reason given') }),
});

export interface FetchedMail {
  readonly bytes: Buffer;
  /** Only the header was fetched. */
  readonly isTooLarge: boolean;
}

/**
 * A connection to one folder, whose commands either do their job or throw. imapflow turns a refused SEARCH or
 * STORE into `false`, and takes Exchange's NO "Some of the requested messages no longer exist" for success. It
 * tells only its logger, so that is where the server's words come from.
 */
export class ImapSession {
  readonly client: ImapFlow;
  private refusal: string | undefined;

  constructor(Client: typeof ImapFlow, options: ImapFlowOptions) {
    const ignore = (): void => undefined;
    const warn = (entry: unknown): void => {
      const { err } = refusedCommand.safeParse(entry).data ?? {};
      if (err && / UID /.test(err.executedCommand)) this.refusal = err.responseText;
    };
    const logger = {
      ...{ debug: ignore, info: ignore, warn, error: ignore, fatal: ignore },
      isLevelEnabled: (level: string): boolean => level === 'warn',
    };
    this.client = new Client({ ...options, logger });
  }

  async open(path: string): Promise<MailboxObject> {
    await this.client.connect();
    const folder = (await this.client.mailboxOpen(path)) as MailboxObject | undefined;
    if (!folder) throw this.failure(`The folder ${quoted(path)} cannot be opened`);
    return folder;
  }

  /** What a refused search has found all the same is returned. Once that is read, the refusal shows. */
  async unread(uid?: number): Promise<number[]> {
    this.refusal = undefined;
    const query = { seen: false, deleted: false, ...(uid && { uid: String(uid) }) };
    const found = await this.client.search(query, BY_UID);
    if (!found || (found.length === 0 && this.wasRefused()))
      throw this.failure('The search for unread mail failed');
    return found;
  }

  /** Undefined where someone else has read or removed the mail since the search. */
  async fetch(uid: number, sizeLimit: number): Promise<FetchedMail | undefined> {
    this.refusal = undefined;
    const outline = await this.client.fetchOne(String(uid), { size: true }, BY_UID);
    if (outline && outline.size !== undefined) {
      const isTooLarge = outline.size > sizeLimit;
      const query = isTooLarge ? { headers: true } : { source: true };
      const fetched = await this.client.fetchOne(String(uid), query, BY_UID);
      const bytes = fetched && (fetched.source ?? fetched.headers);
      if (bytes && (bytes.length > 0 || outline.size === 0)) return { bytes, isTooLarge };
    }
    const failure = this.failure('The server does not hand out the mail');
    if (await this.isUnread(uid)) throw failure;
    return undefined;
  }

  /** A server may answer OK and store nothing (RFC 4314 §4), so only a search shows that it worked. */
  async markRead(uid: number): Promise<void> {
    this.refusal = undefined;
    await this.client.messageFlagsAdd(String(uid), [SEEN], BY_UID);
    const failure = this.failure(
      'The mail cannot be marked as read, for which the gateway needs the right to write to the folder',
    );
    if (await this.isUnread(uid)) throw failure;
  }

  private async isUnread(uid: number): Promise<boolean> {
    return (await this.unread(uid)).includes(uid);
  }

  private wasRefused(): boolean {
    return this.refusal !== undefined;
  }

  private failure(problem: string): Error {
    return new Error(this.refusal === undefined ? `${problem}.` : `${problem}: ${quoted(this.refusal)}.`);
  }
}
