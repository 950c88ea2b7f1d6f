import type { MigrationInterface } from 'typeorm';
import { MIGRATIONS } from '#migrations/index.js';
import { OperatorError } from '#runtime/operator-error.js';

export type EntityClass = new () => object;

/** Its name ends in its time in milliseconds, which orders it among the others. */
export type MigrationClass = new () => MigrationInterface;

export const timeOf = (migrationName: string): number => Number(/\d{13}$/.exec(migrationName)?.[0]);

/** What modules add to the database. */
export interface ModuleSchema {
  readonly entities?: readonly EntityClass[];
  readonly migrations?: readonly MigrationClass[];
}

/** That of the first release's last migration. */
const EARLIEST_TIME = 1797600000004;

/** An earlier one would work as an upgrade, and fail on a first start or a restore, where it runs before the core's. */
export function checkMigrationTime({ name }: MigrationClass): void {
  if (!(timeOf(name) > EARLIEST_TIME))
    throw new Error(
      `The name of the migration ${name} must end in a time in milliseconds after ${EARLIEST_TIME}.`,
    );
}

export const migrationsWith = ({ migrations = [] }: ModuleSchema): MigrationClass[] => [
  ...MIGRATIONS,
  ...migrations,
];

/** Data that other code has shaped is not worked on, since nothing says what this code would do to it. */
export function knownMigration(
  name: string,
  schema: ModuleSchema,
  holder: 'database' | 'backup',
): MigrationClass {
  const known = migrationsWith(schema).find((migration) => migration.name === name);
  if (known) return known;
  throw new OperatorError(
    `The ${holder} is from a later release, or has the tables of an extension (migration ${name}). Upgrade Enrollgate, or use that extension's command.`,
  );
}
