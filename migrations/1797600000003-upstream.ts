import { SqlMigration } from './sql-migration.js';

export class Upstream1797600000003 extends SqlMigration {
  protected readonly sql = `
    CREATE TABLE upstream_certificates (
      key_id uuid NOT NULL REFERENCES issuer_keys,
      serial text NOT NULL,
      open_transaction bytea,
      reason text,
      told_at timestamptz,
      PRIMARY KEY (key_id, serial)
    );

    CREATE TABLE upstream_crl_fetches (
      issuer text PRIMARY KEY REFERENCES issuers,
      due_at timestamptz NOT NULL
    );
  `;
}
