import { SqlMigration } from './sql-migration.js';

export class Retention1797600000009 extends SqlMigration {
  protected readonly sql = `
    CREATE INDEX audit_archivings ON audit (id) WHERE action = 'audit.archived';

    -- Copies of the few archived records that the gateway itself goes by.
    CREATE TABLE audit_excerpts (LIKE audit, PRIMARY KEY (id));
    CREATE INDEX audit_excerpts_by_target ON audit_excerpts (target);

    CREATE TABLE pruned_requests (
      fingerprint bytea PRIMARY KEY,
      id uuid NOT NULL,
      kind text NOT NULL,
      reason text NOT NULL,
      refused_at timestamptz NOT NULL
    );`;
}
