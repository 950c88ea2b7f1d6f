import { SqlMigration } from './sql-migration.js';

export class Mail1797600000001 extends SqlMigration {
  protected readonly sql = 'SELECT 1';
}
