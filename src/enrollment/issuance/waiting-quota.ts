import type { EntityManager } from 'typeorm';
import type { Settings } from '#config/settings.js';
import { OPEN_STATUSES, type RequestRow } from '#store/entities/requests.js';
import { Refusal } from '../refusal.js';

interface Taken {
  readonly requests: number;
  readonly bytes: number;
}

export const OPEN = `('${OPEN_STATUSES.join("', '")}')`;

/** Each request of a mail or file is stored with all of it. One message may take so many times its largest size. */
const COPIES = 16;

/** None of these functions reads a value that is stored out of line. */
const TAKEN = `
  SELECT count(*) AS requests, coalesce(sum(
    octet_length(sealed) + octet_length(subject) + pg_column_size(details) +
    coalesce(pg_column_size(protocol_state), 0) + coalesce(octet_length(public_key), 0)), 0) AS bytes
  FROM requests WHERE credential = $1 AND status IN ${OPEN}`;

function sizeOf({ sealed, publicKey, subject, details, protocolState }: RequestRow): number {
  const text = JSON.stringify([subject, details, protocolState]);
  return (sealed?.length ?? 0) + (publicKey?.length ?? 0) + Buffer.byteLength(text);
}

/**
 * What the waiting requests of each credential take, for the time of one commit. Strangers count as one
 * credential, so they can crowd out nobody but each other.
 */
export class WaitingQuota {
  private readonly taken = new Map<string, Taken>();

  constructor(
    private readonly manager: EntityManager,
    private readonly limits: Settings['limits'],
  ) {}

  /** Takes a place for the request, or says why there is none. */
  async enter(row: RequestRow): Promise<Refusal | undefined> {
    const { credential } = row;
    const { anonymousWaiting, waitingSize, messageSize } = this.limits;
    const taken = this.taken.get(credential) ?? (await this.manager.query<[Taken]>(TAKEN, [credential]))[0];
    this.taken.set(credential, taken);
    const isAnonymous = credential === 'anonymous';
    const full = (limit: string): Refusal =>
      new Refusal(
        'unavailable',
        isAnonymous
          ? `The limit of ${limit} waiting anonymous requests is reached. Use a token, or try later.`
          : `This credential has reached the limit of ${limit} waiting requests. Try later.`,
      );
    const size = sizeOf(row);
    const bytes = taken.bytes + size;
    const share = COPIES * messageSize;
    if (isAnonymous && (row.position + 1) * size > share) {
      return new Refusal(
        'limit-exceeded',
        size > share
          ? `The request would take more than the limit of ${share} bytes while it waits.`
          : `The requests of this message would take more than the limit of ${share} bytes while they wait. Send each by itself.`,
      );
    }
    if (isAnonymous && taken.requests >= anonymousWaiting) return full(String(anonymousWaiting));
    if (bytes > waitingSize) return full(`${waitingSize} bytes of`);
    this.taken.set(credential, { requests: taken.requests + 1, bytes });
    return undefined;
  }
}
