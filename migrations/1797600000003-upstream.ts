import { SqlMigration } from './sql-migration.js';

export class Upstream1797600000003 extends SqlMigration {
  protected readonly sql = 'SELECT 1';
}
