import { SqlMigration } from './sql-migration.js';

export class Admin1797600000004 extends SqlMigration {
  protected readonly sql = 'SELECT 1';
}
