import type { EntityManager } from 'typeorm';
import { PrunedRequestRow, type RequestRow } from '#store/entities/requests.js';
import { selectWhereIn, together } from '#store/rows.js';
import type { RequestBase } from '../model.js';
import { loadEarlier, repeatKeyOf } from './repeats.js';
import { baseRow } from './request-rows.js';

function standIn(request: RequestBase, { id, kind, reason, refusedAt }: PrunedRequestRow): RequestRow {
  const message = `This request was refused on ${refusedAt.toISOString().slice(0, 10)}. Make a new request.`;
  return { ...baseRow(kind, request, refusedAt), id, reason, message };
}

/**
 * `loadEarlier`, with a refused row in place of each that has been pruned, so that pruning lets no repeat through.
 * Inside a change the two queries share a round trip.
 */
export async function loadEarlierOrPruned(
  manager: EntityManager,
  requests: readonly RequestBase[],
): Promise<Map<string, RequestRow>> {
  const fingerprints = requests.map(({ repeat }) => repeat.fingerprint);
  const [earlier, pruned] = await together([
    loadEarlier(manager, requests),
    selectWhereIn(manager, PrunedRequestRow, 'fingerprint', fingerprints),
  ]);
  for (const request of requests) {
    const mark = pruned.find(({ fingerprint }) => fingerprint.equals(request.repeat.fingerprint));
    if (mark && !earlier.has(repeatKeyOf(request))) earlier.set(repeatKeyOf(request), standIn(request, mark));
  }
  return earlier;
}
