import type { QueryRunner } from 'typeorm';
import { keyIdentity } from '#pki/crypto/public-key.js';
import { attempt } from '#pki/errors.js';
import { decodeCertificate, type Certificate } from '#pki/x509/certificate.js';
import { comparableName } from '#pki/x509/name.js';
import { SqlMigration } from './sql-migration.js';

const BATCH = 1000;

/** Runs `update` with $1 as the ids of the certificates that meet the condition, and $2 as a value for each. */
async function recompute(
  runner: QueryRunner,
  condition: string,
  valueOf: (certificate: Certificate) => Buffer | string,
  update: string,
): Promise<void> {
  await runner.query(`DECLARE affected CURSOR FOR SELECT id, der FROM certificates WHERE ${condition}`);
  for (;;) {
    const rows = (await runner.query(`FETCH ${BATCH} FROM affected`)) as { id: string; der: Buffer }[];
    if (rows.length === 0) break;
    const values = rows.map(({ der }) => attempt(() => valueOf(decodeCertificate(der))) ?? null);
    await runner.query(update, [rows.map(({ id }) => id), values]);
  }
  await runner.query('CLOSE affected');
}

/** A DSA or DH key's identity now covers its group, and a name is compared without its empty values. */
export class Identities1797600000006 extends SqlMigration {
  /** A bar goes over to every key that it covered, and stays where it also covers a key of another type. */
  protected readonly sql = `
    INSERT INTO compromised_keys
      SELECT DISTINCT ON (new_identity) new_identity, reported_at
      FROM new_identities JOIN certificates USING (id) JOIN compromised_keys USING (key_identity)
      ON CONFLICT DO NOTHING;
    DELETE FROM compromised_keys barred
      WHERE key_identity IN (SELECT key_identity FROM new_identities JOIN certificates USING (id))
      AND NOT EXISTS (
        SELECT FROM certificates
        WHERE key_identity = barred.key_identity AND id NOT IN (SELECT id FROM new_identities)
      );
    UPDATE certificates SET key_identity = new_identity FROM new_identities WHERE certificates.id = new_identities.id;
    UPDATE archived_keys SET key_identity = new_identity FROM new_identities WHERE certificate_id = new_identities.id;
    DROP TABLE new_identities;`;

  override async up(runner: QueryRunner): Promise<void> {
    await runner.query('CREATE TABLE new_identities (id uuid PRIMARY KEY, new_identity bytea)');
    await recompute(
      runner,
      `key_type LIKE 'dsa-%' OR key_type LIKE 'dh-%'`,
      ({ publicKey }) => keyIdentity(publicKey),
      'INSERT INTO new_identities SELECT * FROM unnest($1::uuid[], $2::bytea[]) AS new (id, value) WHERE value IS NOT NULL',
    );
    await super.up(runner);
    await recompute(
      runner,
      `comparable_subject ~ '=([,+]|$)'`,
      ({ subject }) => comparableName(subject),
      `UPDATE certificates SET comparable_subject = value FROM unnest($1::uuid[], $2::text[]) AS new (id, value)
        WHERE certificates.id = new.id AND value IS NOT NULL`,
    );
  }
}
