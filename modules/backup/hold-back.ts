// A backup does not know what became of the things that it has under way. Here they are left to the operator.
import type { EntityManager } from 'typeorm';
import { relayedBy } from '#store/delivery-description.js';
import type { CertificateRow } from '#store/entities/certificates.js';
import { DeliveryRow } from '#store/entities/deliveries.js';
import { OPEN_STATUSES } from '#store/entities/requests.js';
import { selectRows } from '#store/rows.js';
import type { Vault } from '#store/vault.js';

/** These only tell, so a repeat does no harm. Any other channel is held back, also one that is added later. */
const HARMLESS_CHANNELS = [
  ...['mail-out', 'mail-refusals', 'mail-codes', 'mail-further-codes', 'mail-operators', 'mail-revocations'],
  ...['late-answers', 'ldap', 'announcements', 'announcement-deliveries', 'revocation-announcements'],
  'issuance', // It waits by itself while its request is unsettled.
];
const NOTE = 'It is held back since a restore. See "enrollgate restored list".';

/** Then there is at most a confirmation to send, without which the CA would revoke. */
async function isKnownUpstream(manager: EntityManager, row: CertificateRow): Promise<boolean> {
  const [known] = await manager.query<{ reason: string | null }[]>(
    'SELECT reason FROM upstream_certificates WHERE key_id = $1 AND serial = $2',
    [row.keyId, row.serial],
  );
  return (known?.reason ?? null) === row.revocationReason;
}

/** Any delivery about a certificate passes on its present status, so the latest stands for all, and is one decision. */
async function holdBackDeliveries(manager: EntityManager, vault: Vault): Promise<string[]> {
  const held = new Map<string, string>();
  const clauses = 'WHERE channel <> ALL($1) ORDER BY channel, id DESC';
  for (const row of await selectRows(manager, DeliveryRow, clauses, [HARMLESS_CHANNELS])) {
    const certificate = await relayedBy(manager, vault, row);
    if (certificate && (await isKnownUpstream(manager, certificate))) continue;
    const matter = (certificate ?? row).id;
    if (held.has(matter)) await manager.delete(DeliveryRow, row.id);
    else held.set(matter, row.id);
  }
  const ids = [...held.values()];
  await manager.query('UPDATE deliveries SET due_at = NULL, last_error = $2 WHERE id = ANY($1)', [ids, NOTE]);
  return ids;
}

/** Call in the transaction that loads the backup, on today's schema, so that no server can come in between. */
export async function holdBack(manager: EntityManager, vault: Vault): Promise<void> {
  const held = await holdBackDeliveries(manager, vault);
  await manager.query('DELETE FROM unsettled');
  await manager.query(
    `INSERT INTO unsettled SELECT unnest($1::uuid[]), 'held-back'
     UNION ALL SELECT id, status FROM certificates WHERE status IN ('unconfirmed', 'on-hold')
     UNION ALL SELECT id, status FROM requests WHERE status = ANY($2)`,
    [held, OPEN_STATUSES],
  );
  await manager.query('UPDATE installation SET public_url_is_restored = true');
}
