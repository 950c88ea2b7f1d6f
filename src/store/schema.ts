import type { MigrationInterface } from 'typeorm';
import { MIGRATIONS } from '#migrations/index.js';
import { OperatorError } from '#runtime/operator-error.js';

export type EntityClass = new () => object;

/** Its name ends in its time in milliseconds, which orders it among the others. */
export type MigrationClass = new () => MigrationInterface;

/** What modules add to the database. */
export interface ModuleSchema {
  readonly entities?: readonly EntityClass[];
  readonly migrations?: readonly MigrationClass[];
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
