// Takes over what an old CA's CRLs say. An import only ever adds: it releases nothing that is stored.
import { changeStatus } from '../../src/enrollment/certificates/certificate-states.js';
import type { CaKey } from '../../src/issuers/issuer.js';
import { isPartialCrl } from '../../src/pki/crl-checks.js';
import type { Crl, CrlEntry } from '../../src/pki/crl.js';
import { extensionValue } from '../../src/pki/extensions.js';
import { formatSerial } from '../../src/pki/serial.js';
import { OperatorError } from '../../src/runtime/operator-error.js';
import { CertificateRow, ImportedRevocationRow } from '../../src/store/entities/certificates.js';
import { IssuerKeyRow } from '../../src/store/entities/issuers.js';
import type { Change } from '../../src/store/ledger.js';
import { insertRows, selectRows } from '../../src/store/rows.js';
import { labelOf } from './ca-chain.js';

const ISSUING_DISTRIBUTION_POINT = '2.5.29.28';
const INDIRECT_CRL = 4;
const HOLD = 'certificateHold';

/** RFC 5280 §5.2.5: its serial numbers may be another CA's. */
export function refuseIndirect({ extensions, issuer }: Crl): void {
  const scope = extensionValue(extensions, ISSUING_DISTRIBUTION_POINT);
  if (scope?.children.find(({ contextTag }) => contextTag === INDIRECT_CRL)?.boolean('indirectCRL'))
    throw new OperatorError(`The CRL of ${labelOf(issuer)} is an indirect CRL, which cannot be imported.`);
}

/** Replays the CRLs in order. A revocation is final; a hold ends when a later CRL drops or removes it (§5.3.1). */
function standingEntries(crls: readonly Crl[]): Map<string, CrlEntry> {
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
  const news = [...standingEntries(crls)]
    .filter(([serial, { reason }]) => !known.has(serial) || (known.get(serial) === HOLD && reason !== HOLD))
    .map(([serial, { revokedAt, reason, invalidityDate = null }]) => ({
      keyId,
      serial,
      revokedAt,
      reason,
      invalidityDate,
    }));
  await insertRows(
    manager,
    ImportedRevocationRow,
    news,
    'ON CONFLICT (serial, key_id) DO UPDATE SET reason = excluded.reason, invalidity_date = excluded.invalidity_date',
  );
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

/** The caller has verified the CRLs under this key. Returns the number of entries that were new. */
export async function importCrls(
  change: Change,
  actor: string,
  { id, issuer }: Pick<CaKey, 'id' | 'issuer'>,
  crls: readonly Crl[],
): Promise<number> {
  if (crls.length === 0) return 0;
  crls.forEach(refuseIndirect);
  const news = new Map((await storeNews(change, id, crls)).map((entry) => [entry.serial, entry]));
  const affected = await selectRows(
    change.manager,
    CertificateRow,
    `WHERE key_id = $1 AND serial = ANY($2) AND status <> 'revoked'`,
    [id, [...news.keys()]],
  );
  for (const row of affected) {
    const entry = news.get(row.serial);
    if (!entry || (entry.reason === HOLD && row.status !== 'active')) continue;
    const { reason, revokedAt, invalidityDate } = entry;
    const how = {
      actor,
      reason,
      revokedAt,
      invalidityDate: invalidityDate ?? undefined,
      note: 'imported CRL',
    };
    await changeStatus(change, row, how);
  }
  if ((await raiseNumber(change, id, crls)) || news.size > 0) {
    await change.manager.increment(IssuerKeyRow, { id }, 'revocationChanges', 1);
    const details = {
      numbers: crls.flatMap(({ number }) => number?.toString() ?? []),
      newEntries: news.size,
    };
    change.audit({ actor, action: 'crl.imported', target: issuer, details });
  }
  return news.size;
}
