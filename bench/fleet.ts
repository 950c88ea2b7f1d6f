// Fills the store with copies of one real enrollment's rows, each with keys of its own in every index.
import type { Installation } from './installation.js';

/** Ordered like the gateway's own ids, and older than any of them. */
const idOf = (table: number): string => `(lpad(to_hex(n), 16, '0') || lpad('${table}', 16, '0'))::uuid`;
const randomOf = (label: string): string => `sha256(('${label}' || n)::bytea)`;
const [CERTIFICATE_ID, REQUEST_ID] = [idOf(1), idOf(2)];
const SUBJECT = `'CN=device-' || left(md5(n::text), 16) || ',O=Example'`;
const SERIAL = `'7' || left(md5(n::text), 31)`;
const CREATED = `created_at - interval '1 second' * (1e7 - n)`;

async function copy(
  installation: Installation,
  table: string,
  original: string,
  [from, to]: readonly [number, number],
  changes: Readonly<Record<string, string>>,
): Promise<void> {
  const columns = await installation.sql<{ name: string }>(
    `SELECT column_name AS name FROM information_schema.columns WHERE table_name = '${table}' ORDER BY ordinal_position`,
  );
  await installation.sql(
    `INSERT INTO ${table} SELECT ${columns.map(({ name }) => changes[name] ?? name).join(', ')}
     FROM (SELECT * FROM ${table} WHERE ${original} ORDER BY id DESC LIMIT 1) original, generate_series(${from}, ${to}) n`,
  );
}

function copyCertificates(
  installation: Installation,
  range: readonly [number, number],
  changes: Readonly<Record<string, string>> = {},
): Promise<void> {
  return copy(installation, 'certificates', 'profile IS NOT NULL', range, {
    id: CERTIFICATE_ID,
    lineage_id: CERTIFICATE_ID,
    request_id: REQUEST_ID,
    serial: SERIAL,
    subject: SUBJECT,
    comparable_subject: SUBJECT,
    key_identifier: `substr(${randomOf('identifier')}, 1, 20)`,
    key_identity: randomOf('identity'),
    created_at: CREATED,
    not_after: `not_after - interval '1 second' * (1e7 - n)`,
    ...changes,
  });
}

/** Each with its request and an audit record. The records lie before the start of the chain. */
export async function addCertificates(installation: Installation, count: number): Promise<void> {
  await Promise.all([
    copyCertificates(installation, [1, count]),
    copy(installation, 'requests', `status = 'issued'`, [1, count], {
      id: REQUEST_ID,
      certificate_id: CERTIFICATE_ID,
      exchange_id: idOf(3),
      fingerprint: randomOf('fingerprint'),
      transaction_id: `'cmp:' || md5(n::text)`,
      subject: SUBJECT,
      created_at: CREATED,
    }),
    copy(installation, 'audit', `action = 'certificate.issued'`, [1, count], { id: '-n', target: SERIAL }),
  ]);
  await installation.sql('VACUUM ANALYZE');
  await installation.sql('CHECKPOINT');
}

export async function addRevoked(installation: Installation, from: number, to: number): Promise<void> {
  await copyCertificates(installation, [from, to], {
    status: `'revoked'`,
    revoked_at: 'now()',
    revocation_reason: `'superseded'`,
  });
  await installation.sql('VACUUM ANALYZE certificates');
}
