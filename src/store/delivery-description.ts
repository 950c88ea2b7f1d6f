import type { EntityManager } from 'typeorm';
import { printable } from '#pki/text.js';
import { CertificateRow, holderName } from './entities/certificates.js';
import type { DeliveryRow } from './entities/deliveries.js';
import { payloadPlace } from './outbox-batch.js';
import type { Vault } from './vault.js';

const STATUS_CHANNELS = ['upstream', 'upstream-deadlines'];

/** The CA's answer had arrived, and the certificate was not yet stored. */
const UNLESS_STORED = ', or revoke it there if its request ends without it';

/** The certificate whose status this delivery would pass on to an upstream CA. */
export async function relayedBy(
  manager: EntityManager,
  vault: Vault,
  { id, channel, sealedPayload }: DeliveryRow,
): Promise<CertificateRow | null> {
  if (!STATUS_CHANNELS.includes(channel)) return null;
  const payload = vault.openValue(payloadPlace(id), sealedPayload) as
    { id: string } | { keyId: string; serial: string };
  const which = 'id' in payload ? { id: payload.id } : { keyId: payload.keyId, serial: payload.serial };
  return manager.findOneBy(CertificateRow, which);
}

/** What it would do now. One for an upstream CA passes on the present status, whatever it was queued for. */
export async function describeDelivery(
  manager: EntityManager,
  vault: Vault,
  row: DeliveryRow,
): Promise<string> {
  const about = await relayedBy(manager, vault, row);
  if (!about) return row.description + (row.channel === 'upstream-deadlines' ? UNLESS_STORED : '');
  const { issuer, serial, status, revocationReason } = about;
  const reason = status === 'revoked' ? ` for ${revocationReason ?? 'unspecified'}` : '';
  return printable(`tell ${issuer} that ${serial} (${holderName(about)}) is ${status}${reason}`);
}
