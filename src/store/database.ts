import {
  DataSource,
  DefaultNamingStrategy,
  MigrationExecutor,
  type EntityManager,
  type QueryRunner,
} from 'typeorm';
import type { Settings } from '#config/settings.js';
import { MINUTE, SECOND } from '#runtime/clock.js';
import type { Log } from '#runtime/log.js';
import { messageOf, OperatorError } from '#runtime/operator-error.js';
import { within } from '#runtime/within.js';
import { AdvisoryLock } from './advisory-locks.js';
import { Connections } from './connection/connections.js';
import { checkFitness } from './connection/fitness.js';
import { urlForEachHost } from './connection/hosts.js';
import { EmbeddedPostgres } from './embedded/embedded-postgres.js';
import { CORE_ENTITIES } from './entities/index.js';
import { knownMigration, migrationsWith, type ModuleSchema } from './schema.js';

/** A new connection costs a process, and starts without plans. */
const KEEP_IDLE = 5 * MINUTE;
/** Less than Prometheus waits for a scrape. */
const REACHABLE_WITHIN = 5 * SECOND;

class SnakeCaseColumns extends DefaultNamingStrategy {
  override columnName(property: string): string {
    return property.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
  }
}

function createDataSource({ driver }: Connections, schema: ModuleSchema): DataSource {
  return new DataSource({
    type: 'postgres',
    driver,
    entities: [...CORE_ENTITIES, ...(schema.entities ?? [])],
    migrations: migrationsWith(schema),
    namingStrategy: new SnakeCaseColumns(),
    installExtensions: false,
    parseInt8: true,
    poolSize: 20,
    connectTimeoutMS: 10 * SECOND,
    logger: {
      log() {},
      logMigration() {},
      logQuery() {},
      logQueryError() {},
      logQuerySlow() {},
      logSchemaBuild() {},
    },
    extra: { idleTimeoutMillis: KEEP_IDLE },
  });
}

/** Runs under the lock of migrations, on whatever schema the database has. */
type BeforeMigrating = (runner: QueryRunner) => Promise<void>;

/** On the connection that holds the lock, so that neither outlives the other. */
async function migrate(
  runner: QueryRunner,
  schema: ModuleSchema,
  before: BeforeMigrating | undefined,
): Promise<void> {
  await runner.query('SELECT pg_advisory_lock($1)', [AdvisoryLock.migration]);
  await before?.(runner);
  await new MigrationExecutor(runner.dataSource, runner).executePendingMigrations();
  const applied = await runner.manager.query<{ name: string }[]>('SELECT name FROM migrations');
  for (const { name } of applied) knownMigration(name, schema, 'database');
  await runner.query('SELECT pg_advisory_unlock($1)', [AdvisoryLock.migration]);
}

/** The connection pool, to the embedded or an external PostgreSQL, with the schema up to date. */
export class Database {
  private constructor(
    readonly source: DataSource,
    private readonly connections: Connections,
    private readonly embedded: EmbeddedPostgres | undefined,
  ) {}

  static async open(
    settings: Settings,
    log: Log,
    schema: ModuleSchema,
    beforeMigrating?: BeforeMigrating,
    abandoned?: AbortSignal,
  ): Promise<Database> {
    const { url } = settings.values.database;
    const embedded = url ? undefined : await EmbeddedPostgres.acquire(settings.dataFolder, log);
    const hosts = embedded
      ? [embedded.connection]
      : urlForEachHost(url ?? '').map((connectionString) => ({ connectionString }));
    const connections = new Connections(hosts, log);
    const database = new Database(createDataSource(connections, schema), connections, embedded);
    if (abandoned?.aborted) database.hurry();
    abandoned?.addEventListener('abort', () => database.hurry());
    try {
      await database.source.initialize();
      const runner = database.source.createQueryRunner();
      await checkFitness(runner, log);
      await migrate(runner, schema, beforeMigrating);
      await runner.release();
      return database;
    } catch (error) {
      await database.close();
      if (error instanceof OperatorError) throw error;
      const which = embedded ? 'the embedded database' : 'the database (setting database.url)';
      throw new OperatorError(`Cannot open ${which}: ${messageOf(error).replace(/\.$/, '')}.`);
    }
  }

  get manager(): EntityManager {
    return this.source.manager;
  }

  get isEmbedded(): boolean {
    return this.embedded !== undefined;
  }

  /** When a statement last failed for lack of room, by `performance.now()`. */
  get lastFullAt(): number {
    return this.connections.lastFullAt;
  }

  isReachable(): Promise<boolean> {
    return within(REACHABLE_WITHIN, this.source.query('SELECT 1'), 'The database does not answer.').then(
      () => true,
      () => false,
    );
  }

  /** For a process that has to end: from now on, a statement that takes more than a few seconds fails. */
  hurry(): void {
    this.connections.hurry();
  }

  async close(): Promise<void> {
    this.hurry();
    if (this.source.isInitialized) await this.source.destroy();
    await this.connections.close();
    await this.embedded?.release();
  }
}
