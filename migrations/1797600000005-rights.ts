import { SqlMigration } from './sql-migration.js';

export class Rights1797600000005 extends SqlMigration {
  protected readonly sql = `
    ALTER TABLE certificates ADD branch jsonb, ADD revocation_secret_set_at timestamptz;

    -- Each renewal that an RA asked for starts a branch. Of the RA's role, only the two profiles involved are known.
    WITH RECURSIVE renewals AS (
      SELECT new.id, ARRAY[old.profile, new.profile] AS profiles,
        requests.requester LIKE 'RA with %' AND NOT EXISTS (
          SELECT FROM certificates signer WHERE signer.lineage_id = new.lineage_id AND signer.id = CASE
            WHEN requests.credential LIKE 'certificate:%' THEN split_part(requests.credential, ':', 2)::uuid END
        ) AS by_ra,
        requests.credential
      FROM certificates new
      JOIN requests ON requests.id = new.request_id
      JOIN certificates old ON old.serial = requests.details->>'serial' AND old.lineage_id = new.lineage_id
      WHERE new.lineage_id <> new.id
    ), branches AS (
      SELECT id, jsonb_build_object('id', id, 'profiles', profiles) AS branch FROM renewals WHERE by_ra
      UNION
      SELECT renewals.id, branch FROM branches JOIN renewals ON credential = 'certificate:' || branches.id AND NOT by_ra
    )
    UPDATE certificates SET branch = branches.branch FROM branches WHERE certificates.id = branches.id;

    ALTER TABLE archived_keys ADD key_identity bytea;
    UPDATE archived_keys SET key_identity = (SELECT key_identity FROM certificates WHERE id = certificate_id);
    ALTER TABLE archived_keys ALTER key_identity SET NOT NULL;
    CREATE INDEX archived_keys_by_identity ON archived_keys (key_identity);

    CREATE TABLE disclosed_secrets (
      exchange_id uuid,
      certificate_id uuid REFERENCES certificates,
      digest bytea,
      disclosed_at timestamptz NOT NULL,
      PRIMARY KEY (exchange_id, certificate_id)
    );
    CREATE INDEX disclosed_secrets_by_digest ON disclosed_secrets (digest);
    INSERT INTO disclosed_secrets (exchange_id, certificate_id, disclosed_at)
      SELECT exchange_id, certificate_id, created_at FROM requests
      WHERE protocol = 'cmc' AND credential LIKE 'revocation-secret:%' AND certificate_id IS NOT NULL
      ON CONFLICT DO NOTHING;`;
}
