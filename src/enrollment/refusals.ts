import { Injectable } from '@nestjs/common';
import { Settings } from '../config/settings.js';
import { Batcher } from '../runtime/batcher.js';
import { Clock } from '../runtime/clock.js';
import { Log } from '../runtime/log.js';
import { isNotOutage } from '../store/errors.js';
import { Ledger, type AuditEntry } from '../store/ledger.js';
import { Throttle } from './credentials/throttle.js';
import type { Origin } from './model.js';
import { asRefusal, expectedRefusal, type Refusal } from './refusal.js';
import { ANONYMOUS, identify, type Requester } from './requester.js';

/** Records messages that are refused before they become a request. */
@Injectable()
export class Refusals {
  /** Keeps a stranger from filling the audit trail. Beyond the limit, refusals only show in the log. */
  private readonly unauthenticated: Throttle;
  private readonly batcher = new Batcher(
    (entries: AuditEntry[]) => this.ledger.write((change) => entries.map((entry) => change.audit(entry))),
    isNotOutage,
  );

  constructor(
    private readonly ledger: Ledger,
    private readonly log: Log,
    settings: Settings,
    clock: Clock,
  ) {
    this.unauthenticated = new Throttle(10 * settings.limits.failedAuthentications, clock);
  }

  /** Turns any error into what the client may be told. It never throws. */
  async record(
    error: unknown,
    origin: Pick<Origin, 'exchangeId' | 'transport' | 'peer' | 'protocol'>,
    requester: Requester = ANONYMOUS,
  ): Promise<Refusal> {
    const { exchangeId, protocol, transport, peer } = origin;
    const refusal = asRefusal(error);
    if (!expectedRefusal(error)) this.log.error('message failed', error, { exchange: exchangeId });
    if (refusal.reason === 'unavailable') return refusal;
    if (requester.kind === 'anonymous') {
      if (this.unauthenticated.isExceeded(peer)) return refusal;
      this.unauthenticated.count(peer);
    }
    const details = { protocol, transport, peer, reason: refusal.reason, message: refusal.message };
    await this.batcher
      .add({ actor: identify(requester).label, action: 'message.refused', target: exchangeId, details })
      .catch((failure: unknown) => {
        this.log.error('a refusal could not be audited', failure, { exchange: exchangeId });
      });
    return refusal;
  }
}
