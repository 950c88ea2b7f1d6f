import { SqlMigration } from './sql-migration.js';

export class Mail1797600000001 extends SqlMigration {
  protected readonly sql = `
    CREATE TABLE mail_tallies (
      key text COLLATE "C" PRIMARY KEY,
      count integer NOT NULL,
      expires_at timestamptz NOT NULL
    );
    CREATE INDEX mail_tallies_by_expiry ON mail_tallies (expires_at);`;
}
