import { SqlMigration } from './sql-migration.js';

export class Admin1797600000004 extends SqlMigration {
  protected readonly sql = `
    CREATE TABLE operators (
      name text PRIMARY KEY,
      role text NOT NULL CHECK (role IN ('auditor', 'approver', 'admin')),
      sealed_password_hash bytea NOT NULL,
      disabled boolean NOT NULL,
      last_login_at timestamptz,
      created_at timestamptz NOT NULL
    );

    CREATE TABLE api_keys (
      id uuid PRIMARY KEY,
      operator text NOT NULL REFERENCES operators,
      label text NOT NULL,
      digest bytea NOT NULL UNIQUE,
      expires_at timestamptz NOT NULL,
      created_at timestamptz NOT NULL
    );

    CREATE TABLE sessions (
      digest bytea PRIMARY KEY,
      operator text NOT NULL REFERENCES operators,
      used_at timestamptz NOT NULL,
      created_at timestamptz NOT NULL
    );

    CREATE TABLE exchange_batches (
      id uuid PRIMARY KEY,
      status text NOT NULL,
      size integer NOT NULL,
      exchange_ids uuid[] NOT NULL,
      sealed bytea NOT NULL,
      created_at timestamptz NOT NULL
    );
    ALTER TABLE exchange_batches ALTER sealed SET STORAGE EXTERNAL, ALTER exchange_ids SET STORAGE EXTERNAL;

    CREATE TABLE exchanges (
      id uuid PRIMARY KEY,
      transaction_id text COLLATE "C",
      at timestamptz NOT NULL,
      protocol text,
      transport text NOT NULL,
      peer text NOT NULL,
      status text NOT NULL,
      summary text NOT NULL,
      milliseconds integer NOT NULL,
      is_late_answer boolean NOT NULL,
      batch_id uuid NOT NULL,
      batch_offset integer NOT NULL,
      message_length integer,
      reply_length integer
    );
    CREATE INDEX exchanges_by_transaction ON exchanges (transaction_id) WHERE transaction_id IS NOT NULL;
    CREATE INDEX exchanges_not_done ON exchanges (status, id) WHERE status <> 'done';

    -- For the lists. An enrollment that succeeds at once enters neither.
    CREATE INDEX requests_not_issued ON requests (status, id) WHERE status <> 'issued';
    CREATE INDEX certificates_not_good ON certificates (status, id) WHERE status IN ('on-hold', 'revoked');

    -- The rest is derived: modules/admin/report/tally.ts fills it by following the audit trail.
    CREATE TABLE tally_position (
      id boolean PRIMARY KEY CHECK (id),
      sequence bigint NOT NULL
    );

    CREATE TABLE cohorts (
      id uuid PRIMARY KEY,
      traits jsonb NOT NULL
    );

    CREATE TABLE tallied_certificates (
      id uuid PRIMARY KEY,
      cohort uuid NOT NULL,
      active_from timestamptz NOT NULL,
      active_until timestamptz NOT NULL,
      newest_until timestamptz NOT NULL,
      last_seen_at timestamptz
    );
    CREATE INDEX tallied_certificates_by_cohort ON tallied_certificates (cohort, newest_until, id);

    CREATE TABLE certificate_changes (
      day date,
      cohort uuid,
      certificates integer NOT NULL,
      holders integer NOT NULL,
      PRIMARY KEY (day, cohort)
    );

    CREATE TABLE request_counts (
      day date,
      cohort uuid,
      issued integer NOT NULL,
      refused integer NOT NULL,
      last_at timestamptz NOT NULL,
      PRIMARY KEY (day, cohort)
    );

    CREATE TABLE certificate_terms (
      term text COLLATE "C",
      id uuid,
      PRIMARY KEY (term, id)
    );`;
}
