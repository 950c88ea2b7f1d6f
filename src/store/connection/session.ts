import { randomBytes } from 'node:crypto';
import type { Socket } from 'node:net';
import pg from 'pg';
import { codeOf, messageOf } from '#runtime/operator-error.js';
import { ConnectionFailure, SqlState } from '../errors.js';
import { PipelinedClient } from '../pipelined-client.js';
import { together } from '../rows.js';
import { CORRECT_SETTINGS, PIN_SCHEMA, PIN_SETTINGS } from './session-settings.js';

export interface SessionConfig extends pg.ClientConfig {
  /** That of the installation, once a first session has found it. */
  readonly schema?: string | undefined;
  /** Where there are several hosts, one that cannot write is not the primary. */
  readonly mustWrite?: boolean;
  readonly onEstablished?: (session: Session) => void;
  readonly onFailed?: () => void;
}

interface Facts {
  readonly isStandby: boolean;
  readonly isReadOnly: boolean;
  readonly pid: number;
}

const MARK_AND_DESCRIBE = `SELECT pg_is_in_recovery() AS "isStandby", pg_backend_pid() AS pid,
  current_setting('transaction_read_only')::boolean AS "isReadOnly", pg_advisory_lock_shared($1)`;

const { TIMESTAMPTZ } = pg.types.builtins;
const parseTime = pg.types.getTypeParser(TIMESTAMPTZ) as (text: string) => unknown;

/** pg makes null of a time that it cannot read, and null means "not revoked" or "not withdrawn". */
function parseTimeStrictly(text: string): unknown {
  const time = parseTime(text);
  if (time === null) throw new Error(`The database gave the time "${text}", which is not in the ISO style.`);
  return time;
}

/** A connection to a primary, with every setting that the code relies on. */
export class Session extends PipelinedClient {
  /**
   * The key of an advisory lock that the session holds for life, by which another can find it on the server.
   * A process id would not do: a pooler hides it, and a server that has taken over has the same ids.
   */
  readonly mark = String(randomBytes(8).readBigUInt64BE() >> 1n);
  isEstablished = false;
  isReadOnly = false;
  isBehindPooler = false;
  schema: string | undefined;
  /** Sent by the server, which a pooler replaces with one of its own. */
  declare private readonly processID: number;

  constructor(private readonly config: SessionConfig = {}) {
    super(config);
    this.setTypeParser(TIMESTAMPTZ, parseTimeStrictly);
    this.on('error', () => undefined); // The queries fail with it.
    this.connection.on('errorMessage', (error: Error) => {
      if (codeOf(error) !== SqlState.readOnlyTransaction) return;
      error.message = `The database is read-only: ${error.message}.`;
      // This session may stay read-only for life, while a new one reaches a server that writes.
      this.drop(error.message);
    });
  }

  get address(): string {
    return `${this.host}:${this.port}`;
  }

  get socket(): Socket {
    return this.connection.stream as Socket;
  }

  get isIdle(): boolean {
    return !this.isWaiting && this.getTransactionStatus() === 'I';
  }

  override connect(): Promise<pg.Client>;
  override connect(callback: (error?: Error) => void): void;
  override connect(callback?: (error?: Error) => void): Promise<pg.Client> | undefined {
    const established = this.establish().then(() => this);
    if (!callback) return established;
    established.then(() => callback(), callback);
    return undefined;
  }

  /** Closes at once, without a word to the server. Its queries fail with the reason. */
  drop(reason: string): void {
    this.socket.destroy(new ConnectionFailure(reason));
  }

  /** Takes leave of the server, and does not wait for a reply that may never come. */
  leave(): void {
    if (this.isEstablished && !this.isWaiting) {
      void this.end();
      this.socket.once('finish', () => this.socket.destroy()).unref();
    } else {
      this.drop('The connection to the database is closed.');
    }
  }

  private async establish(): Promise<void> {
    try {
      await super.connect();
      const [, , { rows: schemas }, { rows: facts }] = await together([
        this.query(PIN_SETTINGS),
        this.query(CORRECT_SETTINGS),
        this.query<{ name: string | null }>(PIN_SCHEMA, [this.config.schema]),
        this.query<Facts>(MARK_AND_DESCRIBE, [this.mark]),
      ]);
      this.schema = schemas[0]?.name ?? undefined;
      this.accept(facts[0] as Facts);
    } catch (error) {
      this.drop(messageOf(error));
      this.config.onFailed?.();
      throw new ConnectionFailure(messageOf(error), { cause: error });
    }
  }

  private accept({ isStandby, isReadOnly, pid }: Facts): void {
    // It is not even read from: what it says of a certificate may be out of date.
    if (isStandby) throw new Error(`the server at ${this.address} is a read-only standby`);
    if (isReadOnly && this.config.mustWrite) throw new Error(`the server at ${this.address} is read-only`);
    this.isReadOnly = isReadOnly;
    this.isBehindPooler = pid !== this.processID;
    this.isEstablished = true;
    this.config.onEstablished?.(this);
  }
}
