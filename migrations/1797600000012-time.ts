import { SqlMigration } from './sql-migration.js';

export class Time1797600000012 extends SqlMigration {
  protected readonly sql = `
    CREATE TABLE clock (
      id boolean PRIMARY KEY CHECK (id),
      read_at timestamptz NOT NULL,
      doubted_lead bigint NOT NULL,
      jumped_at timestamptz,
      ahead_of_database bigint
    );
    -- The latest time on record, so that a clock that was once ahead is noticed too.
    INSERT INTO clock SELECT true, max(at), 0, NULL, NULL FROM (
      SELECT at FROM audit UNION ALL
      SELECT this_update FROM crls JOIN issuer_keys ON id = key_id WHERE key_store IS NOT NULL
    ) AS seen HAVING max(at) IS NOT NULL;

    CREATE INDEX certificates_of_ras ON certificates (not_after) WHERE ra_profiles <> '{}';`;
}
