import { isCompromise } from '#enrollment/certificates/certificate-states.js';
import { CertificateRow, CompromisedKeyRow, ImportedRevocationRow } from '#store/entities/certificates.js';
import type { Change } from '#store/ledger.js';
import { insertRows, selectWhereIn } from '#store/rows.js';
import type { Remark } from './certificate-files.js';

export interface Candidate {
  readonly file: string;
  readonly row: CertificateRow;
}

function withEntry(row: CertificateRow, entry: ImportedRevocationRow | undefined): CertificateRow {
  if (!entry) return row;
  const { reason, revokedAt, invalidityDate } = entry;
  const status = reason === 'certificateHold' ? 'on-hold' : 'revoked';
  return { ...row, status, revokedAt, revocationReason: reason, invalidityDate };
}

/**
 * Stores the certificates that are new, in the state that the imported CRLs give them. Stored ones stay as they are.
 * @param firstIds for the id of each generation, that of the first with the same name and key.
 */
export async function storeBatch(
  change: Change,
  actor: string,
  candidates: readonly Candidate[],
  firstIds: ReadonlyMap<string, string>,
): Promise<{ imported: number; known: number; conflicts: Remark[] }> {
  const { manager, now } = change;
  const identify = ({ keyId, serial }: Pick<CertificateRow, 'keyId' | 'serial'>): string =>
    `${firstIds.get(keyId) ?? keyId}/${serial}`;
  const serials = candidates.map(({ row }) => row.serial);
  const stored = await manager.query<Pick<CertificateRow, 'keyId' | 'serial' | 'der'>[]>(
    'SELECT key_id AS "keyId", serial, der FROM certificates WHERE serial = ANY($1)',
    [serials],
  );
  const taken = new Map(stored.map((row) => [identify(row), row.der]));
  const listed = await selectWhereIn(manager, ImportedRevocationRow, 'serial', serials);
  const entries = new Map(listed.map((entry) => [identify(entry), entry]));

  const rows: CertificateRow[] = [];
  const conflicts: Remark[] = [];
  for (const { file, row } of candidates) {
    const earlier = taken.get(identify(row));
    if (!earlier) {
      taken.set(identify(row), row.der);
      rows.push(withEntry(row, entries.get(identify(row))));
    } else if (!earlier.equals(row.der)) {
      const message = `The issuer ${row.issuer} has another certificate with the serial number ${row.serial}.`;
      conflicts.push({ file, message });
    }
  }

  await insertRows(manager, CertificateRow, rows);
  const compromised = rows
    .filter(({ revocationReason }) => isCompromise(revocationReason))
    .map(({ keyIdentity }) => ({ keyIdentity, reportedAt: now }));
  await insertRows(manager, CompromisedKeyRow, compromised, 'ON CONFLICT DO NOTHING');
  for (const { serial, issuer, subject, profile, status } of rows)
    change.audit({
      actor,
      action: 'certificate.imported',
      target: serial,
      details: { issuer, subject, profile, status },
    });
  return { imported: rows.length, known: candidates.length - rows.length - conflicts.length, conflicts };
}
