import { CertificateRow, DisclosedSecretRow } from '../../store/entities/certificates.js';
import type { TokenRow } from '../../store/entities/policy.js';
import type { Change } from '../../store/ledger.js';
import type { Vault } from '../../store/vault.js';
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
  exchangeId?: string,
): Promise<Refusal | undefined> {
  const row = await manager.findOneByOrFail(CertificateRow, { id: certificateId });
  const digest = vault.mac('revocation secret', openRevocationSecret(vault, row) ?? Buffer.of());
  const seen = await manager.findOneBy(DisclosedSecretRow, { digest });
  if (
    seen &&
    seen.exchangeId !== exchangeId &&
    seen.disclosedAt >= (row.revocationSecretSetAt ?? new Date(0))
  ) {
    return new Refusal(
      'not-authorized',
      'This revocation secret has been sent in the clear, so it no longer counts. Sign with the certificate, or ask an operator.',
    );
  }
  if (isDisclosed)
    await manager.upsert(DisclosedSecretRow, { digest, disclosedAt: now, exchangeId }, ['digest']);
  return undefined;
}
