// Takes over what an old CA's CRLs say. An import only ever adds: it releases nothing that is stored.
import { changeStatus, isCompromise } from '#enrollment/certificates/certificate-states.js';
import type { CaKey } from '#issuers/issuer.js';
import { isPartialCrl } from '#pki/x509/crl-checks.js';
import type { Crl, CrlEntry } from '#pki/x509/crl.js';
import { extensionValue } from '#pki/x509/extensions.js';
import { formatSerial } from '#pki/x509/serial.js';
import { OperatorError } from '#runtime/operator-error.js';
import { CertificateRow, ImportedRevocationRow } from '#store/entities/certificates.js';
import { IssuerKeyRow } from '#store/entities/issuers.js';
import type { Change } from '#store/ledger.js';
import { insertRows, selectRows } from '#store/rows.js';
import { labelOf } from './ca-chain.js';

const ISSUING_DISTRIBUTION_POINT = '2.5.29.28';
const INDIRECT_CRL = 4;
const HOLD = 'certificateHold';
const REPLACE_ENTRY =
  'ON CONFLICT (serial, key_id) DO UPDATE SET reason = excluded.reason, invalidity_date = excluded.invalidity_date';

/** RFC 5280 §5.2.5: its serial numbers may be another CA's. */
export function refuseIndirect({ extensions, issuer }: Crl): void {
  const scope = extensionValue(extensions, ISSUING_DISTRIBUTION_POINT);
  if (scope?.children.find(({ contextTag }) => contextTag === INDIRECT_CRL)?.boolean('indirectCRL'))
    throw new OperatorError(`The CRL of ${labelOf(issuer)} is an indirect CRL, which cannot be imported.`);
}

/** Replays the CRLs in order. A revocation is final; a hold ends when a later CRL drops or removes it (§5.3.1). */
function entriesInForce(crls: readonly Crl[]): Map<string, CrlEntry> {
  const entries = new Map<string, CrlEntry>();
  const inOrder = crls.toSorted(
    (a, b) => Number(a.thisUpdate) - Number(b.thisUpdate) || Number((a.number ?? 0n) - (b.number ?? 0n)),
  );
  for (const crl of inOrder) {
    if (!isPartialCrl(crl))
      for (const [serial, { reason }] of entries) if (reason === HOLD) entries.delete(serial);
    for (const entry of crl.entries) {
      const serial = formatSerial(entry.serial);
      if ((entries.get(serial)?.reason ?? HOLD) !== HOLD) continue;
      if (entry.reason === 'removeFromCRL') entries.delete(serial);
      else entries.set(serial, entry);
    }
  }
  return entries;
}

/** What was imported before is not applied again, so a hold that an operator has released stays released. */
async function storeNews(
  { manager }: Change,
  keyId: string,
  crls: readonly Crl[],
): Promise<ImportedRevocationRow[]> {
  const stored = await selectRows(manager, ImportedRevocationRow, 'WHERE key_id = $1', [keyId]);
  const known = new Map(stored.map(({ serial, reason }) => [serial, reason]));
  const news = [...entriesInForce(crls)]
    .filter(([serial, { reason }]) => !known.has(serial) || (known.get(serial) === HOLD && reason !== HOLD))
    .map(([serial, { revokedAt, reason, invalidityDate = null }]) => ({
      keyId,
      serial,
      revokedAt,
      reason,
      invalidityDate,
    }));
  await insertRows(manager, ImportedRevocationRow, news, REPLACE_ENTRY);
  return news;
}

/** Tells whether the gateway's own number was behind. That of a key held elsewhere is not the gateway's. */
async function raiseNumber({ manager }: Change, keyId: string, crls: readonly Crl[]): Promise<boolean> {
  const highest = crls.reduce((most, { number = 0n }) => (number > most ? number : most), 0n);
  const [, count] = await manager.query<[unknown, number]>(
    `UPDATE crls SET number = $2 FROM issuer_keys
     WHERE id = key_id AND id = $1 AND key_store IS NOT NULL AND number < $2`,
    [keyId, String(highest)],
  );
  return count > 0;
}

async function applyEntries(
  change: Change,
  actor: string,
  keyId: string,
  entries: readonly ImportedRevocationRow[],
): Promise<void> {
  const bySerial = new Map(entries.map((entry) => [entry.serial, entry]));
  const affected = await selectRows(
    change.manager,
    CertificateRow,
    `WHERE key_id = $1 AND serial = ANY($2) AND status <> 'revoked'`,
    [keyId, [...bySerial.keys()]],
  );
  for (const row of affected) {
    const entry = bySerial.get(row.serial);
    if (!entry || (entry.reason === HOLD && row.status !== 'active')) continue;
    const { reason, revokedAt, invalidityDate } = entry;
    const how = {
      actor,
      reason,
      revokedAt,
      invalidityDate: invalidityDate ?? undefined,
      barsKey: isCompromise(reason),
      note: 'imported CRL',
    };
    await changeStatus(change, row, how);
  }
}

/** The caller has verified the CRLs under this key. Returns the number of entries that were new. */
export async function importCrls(
  change: Change,
  actor: string,
  { id, issuer }: Pick<CaKey, 'id' | 'issuer'>,
  crls: readonly Crl[],
): Promise<number> {
  if (crls.length === 0) return 0;
  crls.forEach(refuseIndirect);
  const news = await storeNews(change, id, crls);
  await applyEntries(change, actor, id, news);
  if ((await raiseNumber(change, id, crls)) || news.length > 0) {
    await change.manager.increment(IssuerKeyRow, { id }, 'revocationChanges', 1);
    const details = {
      numbers: crls.flatMap(({ number }) => number?.toString() ?? []),
      newEntries: news.length,
    };
    change.audit({ actor, action: 'crl.imported', target: issuer, details });
  }
  return news.length;
}

/**
 * A CRL speaks for its issuer's name (RFC 5280 §5), so an entry may be about a certificate of another key of that
 * name. It is then copied to that key, unless the key that signed it has a certificate with the same serial number.
 */
export async function applyAcrossKeys(
  change: Change,
  actor: string,
  keyIds: readonly string[],
): Promise<void> {
  if (new Set(keyIds).size < 2) return;
  const copies = await change.manager.query<ImportedRevocationRow[]>(
    `INSERT INTO imported_revocations AS held
     SELECT DISTINCT ON (certificates.key_id, serial) certificates.key_id, serial, entry.revoked_at, reason, entry.invalidity_date
     FROM imported_revocations AS entry JOIN certificates USING (serial)
     WHERE entry.key_id = ANY($1) AND certificates.key_id = ANY($1)
     AND NOT EXISTS (SELECT FROM certificates WHERE key_id = entry.key_id AND serial = entry.serial)
     ORDER BY certificates.key_id, serial, reason = $2
     ${REPLACE_ENTRY} WHERE held.reason = $2 AND excluded.reason <> $2
     RETURNING key_id AS "keyId", serial, revoked_at AS "revokedAt", reason, invalidity_date AS "invalidityDate"`,
    [keyIds, HOLD],
  );
  for (const id of new Set(copies.map(({ keyId }) => keyId)))
    await applyEntries(
      change,
      actor,
      id,
      copies.filter(({ keyId }) => keyId === id),
    );
}
