import { SqlMigration } from './sql-migration.js';

export class Socket1797600000002 extends SqlMigration {
  protected readonly sql = 'SELECT 1';
}
