import { SqlMigration } from './sql-migration.js';

export class Core1797600000000 extends SqlMigration {
  protected readonly sql = `
    CREATE TABLE installation (
      id boolean PRIMARY KEY CHECK (id),
      key_check bytea NOT NULL,
      revision bigint NOT NULL DEFAULT 0,
      public_url text
    );

    CREATE TABLE audit_head (
      id boolean PRIMARY KEY CHECK (id),
      sequence bigint NOT NULL,
      mac bytea NOT NULL,
      seal bytea NOT NULL
    );

    CREATE TABLE audit (
      id bigint PRIMARY KEY,
      at timestamptz(3) NOT NULL,
      actor text NOT NULL,
      action text NOT NULL,
      target text NOT NULL,
      details text NOT NULL,
      mac bytea NOT NULL
    );
    CREATE INDEX audit_secret_changes ON audit (target) WHERE action = 'revocation-secret.set';

    CREATE TABLE issuers (
      name text PRIMARY KEY,
      kind text NOT NULL,
      sealed_settings bytea,
      created_at timestamptz NOT NULL
    );

    CREATE TABLE issuer_keys (
      id uuid PRIMARY KEY,
      issuer text NOT NULL REFERENCES issuers,
      generation integer NOT NULL,
      chain bytea[] NOT NULL,
      key_store text,
      sealed_key bytea,
      digest text NOT NULL,
      old_with_new bytea,
      new_with_old bytea,
      revocation_changes bigint NOT NULL,
      created_at timestamptz NOT NULL,
      UNIQUE (issuer, generation)
    );

    CREATE TABLE crls (
      key_id uuid PRIMARY KEY REFERENCES issuer_keys,
      number numeric NOT NULL,
      covered_changes bigint NOT NULL,
      this_update timestamptz,
      next_update timestamptz,
      der bytea
    );
    ALTER TABLE crls ALTER der SET STORAGE EXTERNAL;

    CREATE TABLE profiles (
      name text PRIMARY KEY,
      definition jsonb NOT NULL,
      updated_at timestamptz NOT NULL
    );

    CREATE TABLE trust_anchors (
      name text PRIMARY KEY,
      certificates bytea[] NOT NULL,
      crls bytea[] NOT NULL,
      requires_crls boolean NOT NULL,
      created_at timestamptz NOT NULL
    );

    CREATE TABLE tokens (
      id uuid PRIMARY KEY,
      reference text NOT NULL UNIQUE,
      sealed_secret bytea NOT NULL,
      secret_digest bytea NOT NULL,
      sealed_revocation_secret bytea,
      profile text NOT NULL REFERENCES profiles,
      subject bytea,
      names bytea[] NOT NULL,
      key_fingerprint bytea,
      ra_profiles text[] NOT NULL,
      uses integer NOT NULL,
      used integer NOT NULL CHECK (used BETWEEN 0 AND uses),
      expires_at timestamptz NOT NULL,
      withdrawn_at timestamptz,
      created_at timestamptz NOT NULL
    );
    CREATE INDEX tokens_by_secret ON tokens (secret_digest);
    CREATE INDEX tokens_by_key ON tokens (key_fingerprint) WHERE key_fingerprint IS NOT NULL;

    CREATE TABLE certificates (
      id uuid PRIMARY KEY,
      issuer text NOT NULL,
      key_id uuid NOT NULL REFERENCES issuer_keys,
      serial text COLLATE "C" NOT NULL,
      profile text,
      subject text NOT NULL,
      comparable_subject text COLLATE "C" NOT NULL,
      names text[] NOT NULL,
      key_type text NOT NULL,
      key_identifier bytea NOT NULL,
      key_identity bytea NOT NULL,
      not_before timestamptz NOT NULL,
      not_after timestamptz NOT NULL,
      der bytea NOT NULL,
      status text NOT NULL CHECK (status IN ('unconfirmed', 'active', 'on-hold', 'revoked')),
      confirm_by timestamptz,
      concealed boolean NOT NULL,
      publish boolean NOT NULL,
      revoked_at timestamptz,
      revocation_reason text,
      invalidity_date timestamptz,
      lineage_id uuid NOT NULL,
      supersedes_id uuid,
      request_id uuid UNIQUE,
      ra_profiles text[] NOT NULL,
      sealed_revocation_secret bytea,
      created_at timestamptz NOT NULL,
      UNIQUE (serial, key_id),
      CHECK ((revoked_at IS NOT NULL) = (status IN ('on-hold', 'revoked')))
    );
    -- Random values land all over an index, so it must be small to stay in memory: these hold only hashes.
    CREATE INDEX certificates_by_key_identifier ON certificates USING hash (key_identifier);
    CREATE INDEX certificates_by_key_identity ON certificates USING hash (key_identity);
    -- A tree, since a whole fleet may share one subject, and a hash index slows down with every equal entry.
    CREATE INDEX certificates_by_subject ON certificates (hashtext(comparable_subject));
    CREATE INDEX certificates_renewed ON certificates (lineage_id) WHERE lineage_id <> id;
    CREATE INDEX certificates_by_expiry ON certificates (not_after);
    CREATE INDEX certificates_unconfirmed ON certificates (confirm_by) WHERE status = 'unconfirmed';
    CREATE INDEX certificates_revoked ON certificates (key_id, id) WHERE revoked_at IS NOT NULL;

    CREATE TABLE imported_revocations (
      key_id uuid REFERENCES issuer_keys,
      serial text COLLATE "C",
      revoked_at timestamptz NOT NULL,
      reason text NOT NULL,
      invalidity_date timestamptz,
      PRIMARY KEY (serial, key_id)
    );

    CREATE TABLE gateway_credentials (
      certificate_id uuid PRIMARY KEY REFERENCES certificates,
      key_id uuid NOT NULL REFERENCES issuer_keys,
      purpose text NOT NULL,
      certificate bytea NOT NULL,
      sealed_key bytea NOT NULL
    );

    CREATE TABLE compromised_keys (
      key_identity bytea PRIMARY KEY,
      reported_at timestamptz NOT NULL
    );

    CREATE TABLE archived_keys (
      certificate_id uuid PRIMARY KEY REFERENCES certificates,
      sealed_key bytea NOT NULL
    );

    CREATE TABLE requests (
      id uuid PRIMARY KEY,
      kind text NOT NULL,
      status text NOT NULL,
      fingerprint bytea,
      profile text,
      subject text NOT NULL,
      details jsonb NOT NULL,
      requester text NOT NULL,
      credential text NOT NULL,
      token_id uuid,
      protocol text NOT NULL,
      protocol_version text NOT NULL,
      transport text NOT NULL,
      peer text NOT NULL,
      algorithms text[] NOT NULL,
      reply_to jsonb,
      exchange_id uuid NOT NULL,
      position integer NOT NULL,
      transaction_id text COLLATE "C",
      opening bytea,
      protocol_state jsonb,
      public_key bytea,
      claimed_until timestamptz,
      certificate_id uuid,
      modified boolean NOT NULL,
      reason text,
      message text,
      approvers text[] NOT NULL,
      sealed bytea,
      expires_at timestamptz,
      created_at timestamptz NOT NULL,
      updated_at timestamptz NOT NULL,
      CONSTRAINT requests_unique_fingerprint EXCLUDE USING hash (fingerprint WITH =)
    );
    CREATE INDEX requests_by_transaction ON requests USING hash (transaction_id);
    CREATE INDEX requests_open ON requests (credential) WHERE status IN ('challenged', 'pending', 'approved');
    CREATE INDEX requests_by_expiry ON requests (expires_at) WHERE expires_at IS NOT NULL;

    CREATE TABLE deliveries (
      id uuid PRIMARY KEY,
      channel text NOT NULL,
      description text NOT NULL,
      sealed_payload bytea NOT NULL,
      attempts integer NOT NULL,
      due_at timestamptz,
      last_error text,
      created_at timestamptz NOT NULL
    );
    CREATE INDEX deliveries_due ON deliveries (channel, due_at, id);

    CREATE TABLE subscriptions (
      channel text PRIMARY KEY,
      events text[] NOT NULL,
      issuers text[] NOT NULL
    );`;
}
