import { SqlMigration } from './sql-migration.js';

export class Socket1797600000002 extends SqlMigration {
  protected readonly sql = `
    CREATE TABLE poll_references (
      reference integer PRIMARY KEY,
      digest bytea NOT NULL UNIQUE,
      peer text NOT NULL,
      sealed_message bytea NOT NULL,
      expires_at timestamptz NOT NULL
    );
    CREATE INDEX ON poll_references (peer);
  `;
}
