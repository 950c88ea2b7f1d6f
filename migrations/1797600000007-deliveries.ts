import { SqlMigration } from './sql-migration.js';

export class Deliveries1797600000007 extends SqlMigration {
  protected readonly sql = `
    ALTER TABLE deliveries ADD lane text, ADD seconds_tried integer, ADD leased_until timestamptz;
    ALTER TABLE upstream_certificates ADD leased_until timestamptz;

    -- Revocations that were given up are owed again. Payloads are sealed, so their descriptions tell.
    UPDATE deliveries SET due_at = created_at WHERE due_at IS NULL AND (channel = 'withdrawals'
      OR channel IN ('upstream', 'ldap', 'announcements', 'announcement-deliveries')
        AND description ~ '^(announce )?(certificate[.]revoked|crl[.]issued) ');
  `;
}
