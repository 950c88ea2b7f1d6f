import { latest } from '#runtime/clock.js';
import { CertificateRow, DisclosedSecretRow } from '#store/entities/certificates.js';
import type { TokenRow } from '#store/entities/policy.js';
import type { Change } from '#store/ledger.js';
import { insertRows, selectRows } from '#store/rows.js';
import type { Vault } from '#store/vault.js';
import { Refusal } from '../refusal.js';
import type { SecretRequester } from '../requester.js';
import { revocationSecretPlace } from './tokens.js';

export function openRevocationSecret(
  vault: Vault,
  owner: CertificateRow | TokenRow | undefined,
): Buffer | undefined {
  return owner?.sealedRevocationSecret
    ? vault.open(revocationSecretPlace(owner.id), owner.sealedRevocationSecret)
    : undefined;
}

/**
 * RFC 2797 §5.11: a secret that is sent in the clear is for one-time use. After the message that holds it, it
 * revokes none of the certificates that share it. Returns the refusal for one that is spent.
 */
export async function useRevocationSecret(
  { manager, now }: Change,
  vault: Vault,
  { certificateId, isDisclosed }: SecretRequester,
  exchangeId = '',
): Promise<Refusal | undefined> {
  const digestOf = (owner: CertificateRow): Buffer =>
    vault.mac('revocation secret', openRevocationSecret(vault, owner) ?? Buffer.of());
  const undigested = 'WHERE id IN (SELECT certificate_id FROM disclosed_secrets WHERE digest IS NULL)';
  for (const owner of await selectRows(manager, CertificateRow, undigested))
    await manager.update(DisclosedSecretRow, { certificateId: owner.id }, { digest: digestOf(owner) });

  const row = await manager.findOneByOrFail(CertificateRow, { id: certificateId });
  const [digest, setAt] = [digestOf(row), row.revocationSecretSetAt ?? new Date(0)];
  const disclosures = await manager.findBy(DisclosedSecretRow, { digest });
  if (disclosures.some((seen) => seen.exchangeId !== exchangeId && seen.disclosedAt >= setAt)) {
    return new Refusal(
      'not-authorized',
      'This revocation secret has been sent in the clear, so it no longer counts. Sign with the certificate, or ask an operator.',
    );
  }
  if (isDisclosed)
    await insertRows(
      manager,
      DisclosedSecretRow,
      // The clock may have been ahead when the secret was set.
      [{ exchangeId, certificateId, digest, disclosedAt: latest(now, setAt) }],
      'ON CONFLICT DO NOTHING',
    );
  return undefined;
}
