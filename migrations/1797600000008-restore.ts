import { SqlMigration } from './sql-migration.js';

export class Restore1797600000008 extends SqlMigration {
  protected readonly sql = `
    ALTER TABLE installation ADD public_url_is_set boolean, ADD public_url_is_restored boolean;

    -- Certificates, requests and deliveries that a backup had under way, each with the status that it had there.
    CREATE TABLE unsettled (
      id uuid PRIMARY KEY,
      status text NOT NULL
    );`;
}
