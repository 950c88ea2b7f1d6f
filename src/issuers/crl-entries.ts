// What a CRL lists. Its scope is the issuer's name, whichever key signs it (RFC 5280 §5, §6.3.3), and a relying
// party may check a certificate of one key against the CRL of another. So each lists what any key of the name revoked.
import type { EntityManager } from 'typeorm';
import { encodeCrlEntry } from '#pki/x509/crl-builder.js';
import { listedEntries } from '#pki/x509/crl-checks.js';
import { decodeCrl, type CrlEntry } from '#pki/x509/crl.js';
import type { RevocationReason } from '#pki/x509/revocation-reason.js';
import { formatSerial, parseSerial } from '#pki/x509/serial.js';
import { CLOCK_SKEW, earliest, isInFuture, later } from '#runtime/clock.js';
import { CrlRow } from '#store/entities/issuers.js';
import { selectWhereIn } from '#store/rows.js';
import type { CaKey } from './issuer.js';

/** Small enough that encoding one read does not hold up enrollment. */
const ENTRIES_PER_READ = 400;

/** The imported entries of the keys in `$1` that no certificate has taken over. From then on its row decides. */
export const UNCLAIMED_ENTRIES = `SELECT serial, revoked_at, reason, invalidity_date FROM imported_revocations AS entry
  WHERE key_id = ANY($1) AND NOT EXISTS (SELECT FROM certificates JOIN imported_revocations USING (key_id, serial)
    WHERE key_id = ANY($1) AND serial = entry.serial AND (reason = entry.reason OR entry.reason = 'certificateHold'))`;

/** Of several entries for one serial number, a revocation goes before a hold. */
export const GRAVEST_FIRST = `reason = 'certificateHold', revoked_at`;

/**
 * Java, for one, takes a certificate for good until its revocation date. Where a clock that was ahead has set that, the
 * time at which the clock was put right stands in: it stays the same, and has passed for a slow client too.
 */
export function revocationDate(revokedAt: Date, now: Date, lastJumpAt: Date | null): Date {
  if (!isInFuture(revokedAt, now)) return revokedAt;
  return later(earliest(now, lastJumpAt ?? now), -CLOCK_SKEW);
}

/** An entry without its certificate has no known end, and so stays. */
const ENTRIES = `SELECT DISTINCT ON (serial) serial, revoked_at AS "revokedAt", reason, invalidity_date AS "invalidityDate"
  FROM (
    SELECT serial, revoked_at, revocation_reason AS reason, invalidity_date FROM certificates
    WHERE key_id = ANY($1) AND revoked_at IS NOT NULL AND greatest(not_after, revoked_at) >= $2
    UNION ALL ${UNCLAIMED_ENTRIES}
    UNION ALL SELECT * FROM unnest($3::text[], $4::timestamptz[], $5::text[], $6::timestamptz[])
  ) AS listed ORDER BY serial, ${GRAVEST_FIRST}`;

interface RevokedRow {
  readonly serial: string;
  readonly revokedAt: Date;
  readonly reason: RevocationReason;
  readonly invalidityDate: Date | null;
}

/** From the keys of the name that are held elsewhere, as by an upstream CA. */
async function foreignEntries(manager: EntityManager, scope: readonly CaKey[]): Promise<CrlEntry[]> {
  const ids = scope.filter(({ signer }) => !signer).map(({ id }) => id);
  const rows = await selectWhereIn(manager, CrlRow, 'key_id', ids);
  return rows.flatMap(({ der }) => (der ? listedEntries(decodeCrl(der)) : []));
}

/** Runs of encoded entries, without the certificates that expired before `since`. Call it once in a transaction. */
export async function encodeEntries(
  manager: EntityManager,
  scope: readonly CaKey[],
  since: Date,
  dateOf: (revokedAt: Date) => Date,
): Promise<Buffer[]> {
  const foreign = await foreignEntries(manager, scope);
  await manager.query(`DECLARE entries NO SCROLL CURSOR FOR ${ENTRIES}`, [
    scope.map(({ id }) => id),
    since,
    foreign.map(({ serial }) => formatSerial(serial)),
    foreign.map(({ revokedAt }) => revokedAt),
    foreign.map(({ reason }) => reason),
    foreign.map(({ invalidityDate }) => invalidityDate),
  ]);
  const runs: Buffer[] = [];
  for (;;) {
    const rows = await manager.query<RevokedRow[]>(`FETCH ${ENTRIES_PER_READ} FROM entries`);
    if (rows.length === 0) return runs;
    const entries = rows.map((row) => ({
      ...row,
      serial: parseSerial(row.serial),
      revokedAt: dateOf(row.revokedAt),
      invalidityDate: row.invalidityDate ?? undefined,
    }));
    runs.push(Buffer.concat(entries.map(encodeCrlEntry)));
  }
}
