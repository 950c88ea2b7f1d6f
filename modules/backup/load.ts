import { Migration, MigrationExecutor, type EntityManager, type QueryRunner } from 'typeorm';
import { OperatorError } from '#runtime/operator-error.js';
import { knownMigration, timeOf, type ModuleSchema } from '#store/schema.js';
import type { Frame, Manifest } from './backup-file.js';
import { listTables, PORTABLE_SESSION } from './schema.js';

export function migrationsOf({ migrations }: Manifest, schema: ModuleSchema): Migration[] {
  return migrations.map((name) => {
    const Known = knownMigration(name, schema, 'backup');
    return new Migration(undefined, timeOf(name), name, new Known());
  });
}

/** Lets the tables be filled in any order. The keys are checked as they come back. */
async function withoutForeignKeys(
  manager: EntityManager,
  tables: string[],
  work: () => Promise<void>,
): Promise<void> {
  const keys = await manager.query<{ table: string; name: string; definition: string }[]>(
    `SELECT conrelid::regclass::text AS table, quote_ident(conname) AS name, pg_get_constraintdef(oid) AS definition
     FROM pg_constraint WHERE contype = 'f' AND conrelid = ANY($1::regclass[])`,
    [tables],
  );
  for (const { table, name } of keys) await manager.query(`ALTER TABLE ${table} DROP CONSTRAINT ${name}`);
  await work();
  for (const { table, name, definition } of keys)
    await manager.query(`ALTER TABLE ${table} ADD CONSTRAINT ${name} ${definition}`);
}

/**
 * Builds the schema as the backup's release had it, and fills it.
 * Returns the backup's tables that no migration made: someone else put those into the schema.
 */
export async function loadDatabase(
  runner: QueryRunner,
  migrations: readonly Migration[],
  frames: AsyncIterable<Frame>,
): Promise<string[]> {
  const { manager } = runner;
  await manager.query(PORTABLE_SESSION);
  const before = (await listTables(manager)).map(({ name }) => name);
  const executor = new MigrationExecutor(manager.dataSource, runner);
  for (const migration of migrations) await executor.executeMigration(migration);
  const tables = (await listTables(manager)).filter(({ name }) => !before.includes(name));
  const names = tables.map(({ name }) => name);
  const foreign = new Set<string>();

  await withoutForeignKeys(manager, names, async () => {
    await manager.query(`TRUNCATE ${names.join(', ')}`); // A migration may bring rows of its own.
    for await (const frame of frames) {
      if (frame.kind === 'sequence')
        await manager.query('SELECT setval(to_regclass($1), $2)', [frame.name, frame.value]);
      if (frame.kind !== 'rows') continue;
      const table = tables.find(({ name }) => name === frame.table);
      if (!table) foreign.add(frame.table);
      else if (String(table.columns) !== String(frame.columns))
        throw new OperatorError(
          `The columns of the backup's table ${table.name} differ from those that its migrations make.`,
        );
      else {
        await manager.query(
          `INSERT INTO ${table.name} OVERRIDING SYSTEM VALUE SELECT * FROM unnest($1::text[]::${table.name}[])`,
          [frame.rows],
        );
      }
    }
  });
  await manager.query(`ANALYZE ${names.join(', ')}`);
  return [...foreign];
}
