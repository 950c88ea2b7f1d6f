import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import type { RequestState } from '#dispatch/protocol.js';
import { DAY } from '#runtime/clock.js';
import { MailCounters } from '../counters.js';

/** Enough for someone who has lost the answer and asks again. */
const TELLINGS = 3;
const MEMORY = 7 * DAY;

/** A refusal without a fingerprint binds nothing, and each replay of its message leaves a new one. */
const EARNED = `SELECT id FROM requests WHERE id = ANY($1) AND reply_to ->> 'to' = $2
  AND (status IN ('issued', 'revoked') OR (credential <> 'anonymous' AND fingerprint IS NOT NULL))`;

/** Tells the answers that an address is owed from those that anyone can cause by forging it. */
@Injectable()
export class OwedAnswers {
  constructor(private readonly counters: MailCounters) {}

  /** Those of requests that came from this address, and have a credential or an operator's approval behind them. */
  async among(manager: EntityManager, states: readonly RequestState[], to: string): Promise<RequestState[]> {
    if (states.length === 0) return [];
    const ids = states.map(({ requestId }) => requestId);
    const earned = await manager.query<{ id: string }[]>(EARNED, [ids, to]);
    return states.filter(({ requestId }) => earned.some(({ id }) => id === requestId));
  }

  /** Counts them as told. Whoever has seen a message can repeat it, so a state is owed only so often. */
  async tell(manager: EntityManager, states: readonly RequestState[], to: string): Promise<boolean> {
    const owed = await this.among(manager, states, to);
    const keys = new Set(owed.map(({ requestId, state }) => `told:${requestId}:${state}`));
    const counts: number[] = [];
    // In one order, or two instances could deadlock.
    for (const key of [...keys].sort()) counts.push(await this.counters.add(manager, key, MEMORY));
    return counts.some((count) => count <= TELLINGS);
  }
}
