import type { ChildProcess } from 'node:child_process';
import { mkdtemp, rm, symlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { MINUTE, SECOND } from '#runtime/clock.js';
import type { Log } from '#runtime/log.js';
import { within } from '#runtime/within.js';
import { AdvisoryLock } from '../advisory-locks.js';
import { Cluster, DATABASE_USER, SOCKET_NAME } from './cluster.js';

const MAX_SOCKET_PATH = 100;
/** Long, because recovery after a crash replays the log. */
const START_TIMEOUT = 5 * MINUTE;
/** For a single answer, and for a start that is under way when the process ends. */
const PATIENCE = 5 * SECOND;
/** The children of a killed server keep a new one from starting for a moment. */
const MAX_FAILED_STARTS = 8;

/**
 * The gateway's own PostgreSQL, shared by the server and by commands. Whoever finds it down starts it.
 * Each user holds a shared advisory lock as a lease, and the last one to leave stops it; a process that
 * was killed holds no lease, so the next one simply takes over.
 */
export class EmbeddedPostgres {
  private lease: pg.Client | undefined;
  private releasedAt = Infinity;
  private recovery: Promise<void> | undefined;

  private constructor(
    private readonly cluster: Cluster,
    private readonly log: Log,
    /** A socket's path is limited, so a deep data folder is reached through a link in this folder. */
    private readonly shortcut: string | undefined,
  ) {}

  static async acquire(dataFolder: string, log: Log): Promise<EmbeddedPostgres> {
    const cluster = new Cluster(dataFolder);
    await cluster.createIfMissing();
    await cluster.checkVersion();
    const isDeep = Buffer.byteLength(join(cluster.folder, SOCKET_NAME)) > MAX_SOCKET_PATH;
    const shortcut = isDeep ? await mkdtemp(join(tmpdir(), 'enrollgate-')) : undefined;
    if (shortcut) await symlink(cluster.folder, join(shortcut, 'pg'));
    const postgres = new EmbeddedPostgres(cluster, log, shortcut);
    await postgres.takeLease();
    return postgres;
  }

  /** pg takes every field that is absent or empty from a PG* variable, which is meant for other programs. */
  get connection(): pg.ClientConfig & { host: string; replication: string } {
    return {
      host: this.shortcut ? join(this.shortcut, 'pg') : this.cluster.folder,
      port: 5432,
      user: DATABASE_USER,
      database: 'postgres',
      application_name: 'enrollgate',
      options: '-c idle_session_timeout=0',
      replication: 'false',
      ssl: false,
      sslnegotiation: 'postgres',
    };
  }

  async release(): Promise<void> {
    this.releasedAt = performance.now();
    await this.recovery;
    const isLast = await within(PATIENCE, this.isLastUser(), 'no answer').catch(() => false);
    if (isLast) await this.cluster.stopServer();
    await this.lease?.end();
    if (this.shortcut) await rm(this.shortcut, { recursive: true, force: true });
  }

  private get isReleased(): boolean {
    return this.releasedAt < Infinity;
  }

  private async isLastUser(): Promise<boolean> {
    await this.lease?.query('SELECT pg_advisory_unlock_shared($1)', [AdvisoryLock.embeddedLease]);
    const result = await this.lease?.query<{ last: boolean }>('SELECT pg_try_advisory_lock($1) AS last', [
      AdvisoryLock.embeddedLease,
    ]);
    return result?.rows[0]?.last ?? false;
  }

  private async takeLease(): Promise<void> {
    let server: ChildProcess | undefined;
    let starts = 0;
    const deadline = performance.now() + START_TIMEOUT;
    while (!(await this.tryLease())) {
      if (server || (await this.cluster.isRunning())) await sleep(20);
      if (performance.now() > Math.min(deadline, this.releasedAt + PATIENCE))
        throw await this.cluster.failure('does not answer');
      const isStarting = server?.exitCode === null && server.signalCode === null;
      if (isStarting || (await this.cluster.isRunning())) continue;
      if (starts === MAX_FAILED_STARTS) throw await this.cluster.failure('does not start');
      await sleep(starts++ * 100);
      server = await this.cluster.startServer();
    }
  }

  private async tryLease(): Promise<boolean> {
    const client = new pg.Client({ ...this.connection, connectionTimeoutMillis: PATIENCE });
    client.on('error', () => undefined); // 'end' follows.
    try {
      await client.connect();
      await client.query('SELECT pg_advisory_lock_shared($1)', [AdvisoryLock.embeddedLease]);
    } catch {
      await client.end();
      return false;
    }
    this.lease = client;
    client.once('end', () => {
      if (!this.isReleased) this.recovery = this.recover();
    });
    return true;
  }

  private async recover(): Promise<void> {
    this.lease = undefined;
    this.log.warn('the embedded database went away; starting it again');
    for (let attempt = 1; !this.isReleased; attempt++) {
      try {
        await this.takeLease();
        return;
      } catch (error) {
        if (attempt === 1) this.log.error('the embedded database does not start; trying on', error);
        await sleep(2 * SECOND);
      }
    }
  }
}
