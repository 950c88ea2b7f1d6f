import type { EntityManager } from 'typeorm';
import { HOUR, isInFuture, isInLastThird, later } from '#runtime/clock.js';
import { CertificateRow } from '#store/entities/certificates.js';
import { RequestRow } from '#store/entities/requests.js';
import { selectWhereIn } from '#store/rows.js';
import type { RequestBase } from '../model.js';

/** Long enough for the sender to learn of the refusal before the same bytes count as a new request. */
const REFUSAL_MEMORY = HOUR;

export const repeatKeyOf = ({ repeat }: Pick<RequestBase, 'repeat'>): string =>
  repeat.fingerprint.toString('hex');

/** The stored requests that have the same fingerprints, by `repeatKeyOf`. */
export async function loadEarlier(
  manager: EntityManager,
  requests: readonly Pick<RequestBase, 'repeat'>[],
): Promise<Map<string, RequestRow>> {
  const rows = await selectWhereIn(
    manager,
    RequestRow,
    'fingerprint',
    requests.map(({ repeat }) => repeat.fingerprint),
  );
  return new Map(rows.map((row) => [row.fingerprint?.toString('hex') ?? '', row]));
}

/** Bytes without a nonce are how people renew, so they count as new once their last outcome has run its course. */
export async function countsAsNew(
  manager: EntityManager,
  { repeat, origin }: RequestBase,
  earlier: RequestRow,
  now: Date,
): Promise<boolean> {
  if (!repeat.reusable || origin.isReplay) return false;
  if (earlier.status === 'refused') {
    const { reason, updatedAt } = earlier;
    return reason !== 'rejected' && (now > later(updatedAt, REFUSAL_MEMORY) || isInFuture(updatedAt, now));
  }
  if (!earlier.certificateId) return false;
  const certificate = await manager.findOneByOrFail(CertificateRow, { id: earlier.certificateId });
  return (
    certificate.status === 'revoked' || (certificate.status === 'active' && isInLastThird(certificate, now))
  );
}
