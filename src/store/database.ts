import { DataSource, DefaultNamingStrategy, type EntityManager, type QueryRunner } from 'typeorm';
import type { Settings } from '#config/settings.js';
import { MINUTE, SECOND } from '#runtime/clock.js';
import type { Log } from '#runtime/log.js';
import { messageOf, OperatorError } from '#runtime/operator-error.js';
import { AdvisoryLock } from './advisory-locks.js';
import { EmbeddedPostgres } from './embedded/embedded-postgres.js';
import { CORE_ENTITIES } from './entities/index.js';
import { PipelinedClient } from './pipelined-client.js';
import { knownMigration, migrationsWith, type ModuleSchema } from './schema.js';

const OLDEST_SERVER = 15;
/** A new connection costs a process, and starts without plans. */
const KEEP_IDLE = 5 * MINUTE;

class SnakeCaseColumns extends DefaultNamingStrategy {
  override columnName(property: string): string {
    return property.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
  }
}

function createDataSource(connection: object, schema: ModuleSchema): DataSource {
  return new DataSource({
    type: 'postgres',
    entities: [...CORE_ENTITIES, ...(schema.entities ?? [])],
    migrations: migrationsWith(schema),
    namingStrategy: new SnakeCaseColumns(),
    installExtensions: false,
    parseInt8: true,
    poolSize: 20,
    connectTimeoutMS: 10 * SECOND,
    applicationName: 'enrollgate',
    logger: {
      log() {},
      logMigration() {},
      logQuery() {},
      logQueryError() {},
      logQuerySlow() {},
      logSchemaBuild() {},
    },
    // An instance that hangs must not keep the ledger locked for the others.
    extra: {
      ...connection,
      Client: PipelinedClient,
      keepAlive: true,
      idleTimeoutMillis: KEEP_IDLE,
      idle_in_transaction_session_timeout: 60 * SECOND,
    },
  });
}

/** Runs under the lock of migrations, on whatever schema the database has. */
type BeforeMigrating = (runner: QueryRunner) => Promise<void>;

async function migrate(
  source: DataSource,
  schema: ModuleSchema,
  before: BeforeMigrating | undefined,
): Promise<void> {
  const runner = source.createQueryRunner();
  try {
    const [server] = await runner.manager.query<{ version: number }[]>(
      `SELECT current_setting('server_version_num')::int / 10000 AS version, pg_advisory_lock($1)`,
      [AdvisoryLock.migration],
    );
    if (!server || server.version < OLDEST_SERVER)
      throw new OperatorError(`PostgreSQL ${OLDEST_SERVER} or later is needed.`);
    await before?.(runner);
    await source.runMigrations({ transaction: 'all' });
    const applied = await runner.manager.query<{ name: string }[]>('SELECT name FROM migrations');
    for (const { name } of applied) knownMigration(name, schema, 'database');
    await runner.query('SELECT pg_advisory_unlock($1)', [AdvisoryLock.migration]);
  } finally {
    await runner.release();
  }
}

/** The connection pool, to the embedded or an external PostgreSQL, with the schema up to date. */
export class Database {
  private constructor(
    readonly source: DataSource,
    private readonly embedded: EmbeddedPostgres | undefined,
  ) {}

  static async open(
    settings: Settings,
    log: Log,
    schema: ModuleSchema,
    beforeMigrating?: BeforeMigrating,
  ): Promise<Database> {
    const { url } = settings.values.database;
    const embedded = url ? undefined : await EmbeddedPostgres.acquire(settings.dataFolder, log);
    const database = new Database(
      createDataSource(embedded?.connection ?? { connectionString: url }, schema),
      embedded,
    );
    try {
      await database.source.initialize();
      await migrate(database.source, schema, beforeMigrating);
      return database;
    } catch (error) {
      await database.close();
      if (error instanceof OperatorError) throw error;
      const which = embedded ? 'the embedded database' : 'the database (setting database.url)';
      throw new OperatorError(`Cannot open ${which}: ${messageOf(error)}.`);
    }
  }

  get manager(): EntityManager {
    return this.source.manager;
  }

  get isEmbedded(): boolean {
    return this.embedded !== undefined;
  }

  isReachable(): Promise<boolean> {
    return this.source.query('SELECT 1').then(
      () => true,
      () => false,
    );
  }

  async close(): Promise<void> {
    if (this.source.isInitialized) await this.source.destroy();
    await this.embedded?.release();
  }
}
