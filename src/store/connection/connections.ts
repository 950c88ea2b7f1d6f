import pg from 'pg';
import type { Log } from '#runtime/log.js';
import { codeOf, messageOf } from '#runtime/operator-error.js';
import { ConnectionFailure, SqlState } from '../errors.js';
import { Hosts } from './hosts.js';
import { Session } from './session.js';
import { Watchdog } from './watchdog.js';

type PoolCallback = (error?: Error, client?: pg.PoolClient, release?: (error?: Error) => void) => void;

/** All connections of this process: to which host they go, and whether they live. */
export class Connections {
  /** When a statement last failed for lack of room, by `performance.now()`. */
  lastFullAt = -Infinity;
  private readonly hosts: Hosts;
  private readonly watchdog: Watchdog;
  private primary: string | undefined;
  private schema: string | undefined;

  constructor(
    configs: readonly pg.ClientConfig[],
    private readonly log: Log,
  ) {
    this.hosts = new Hosts(configs);
    this.watchdog = new Watchdog(() => this.newSession(), log);
  }

  /** What TypeORM takes in the place of pg. */
  get driver(): object {
    const newClient = (): Session => this.newWatchedSession();
    const connect = (once: () => Promise<pg.PoolClient>): Promise<pg.PoolClient> => this.onAnyHost(once);

    class Pool extends pg.Pool {
      constructor(config: pg.PoolConfig) {
        // The pool calls it with `new`, which gives what a function returns.
        const Client = function () {
          return newClient();
        } as unknown as typeof pg.Client;
        super({ ...config, Client });
      }

      override connect(): Promise<pg.PoolClient>;
      override connect(callback: PoolCallback): void;
      override connect(callback?: PoolCallback): Promise<pg.PoolClient> | undefined {
        const connected = connect(() => super.connect());
        if (!callback) return connected;
        connected.then((client) => callback(undefined, client, client.release.bind(client)), callback);
        return undefined;
      }
    }
    return { Pool, defaults: pg.defaults };
  }

  hurry(): void {
    this.watchdog.hurry();
  }

  close(): Promise<void> {
    return this.watchdog.stop();
  }

  private async onAnyHost<Client>(connect: () => Promise<Client>): Promise<Client> {
    const failures: string[] = [];
    for (;;) {
      try {
        return await connect();
      } catch (error) {
        // The pool wraps the failure where its own time limit has ended the attempt.
        const hasFailed = [error, (error as Error).cause].some((each) => each instanceof ConnectionFailure);
        if (this.hosts.count === 1 || !hasFailed) throw error;
        if (failures.push(messageOf(error)) === this.hosts.count)
          throw new ConnectionFailure(`no host is the primary: ${failures.sort().join('; ')}`);
      }
    }
  }

  private newSession(): Session {
    const host = this.hosts.current;
    return new Session({
      application_name: 'enrollgate',
      keepAlive: true,
      ...host,
      schema: this.schema,
      mustWrite: this.hosts.count > 1,
      onEstablished: (session) => this.follow(session),
      onFailed: () => this.hosts.passOver(host),
    });
  }

  private newWatchedSession(): Session {
    const session = this.newSession();
    session.connection.on('errorMessage', (error: Error) => {
      if (codeOf(error) === SqlState.diskFull) this.lastFullAt = performance.now();
    });
    this.watchdog.watch(session);
    return session;
  }

  /** Two servers that both take writes must never be used side by side. */
  private follow({ address, schema }: Session): void {
    this.schema ??= schema;
    if (address === this.primary) return;
    if (this.primary) this.log.warn('the database has another primary', { server: address });
    this.primary = address;
    for (const session of this.watchdog.sessions)
      if (session.isEstablished && session.address !== address)
        session.drop('The database has another primary.');
  }
}
