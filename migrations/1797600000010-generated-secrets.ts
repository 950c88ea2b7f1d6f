import { SqlMigration } from './sql-migration.js';

export class GeneratedSecrets1797600000010 extends SqlMigration {
  // Nothing tells who chose the secret of an earlier token.
  protected readonly sql = `ALTER TABLE tokens ADD is_secret_generated boolean NOT NULL DEFAULT false;`;
}
