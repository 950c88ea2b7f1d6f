import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import { shortened } from '#pki/text.js';
import { Batcher } from '#runtime/batcher.js';
import { Clock } from '#runtime/clock.js';
import { Log } from '#runtime/log.js';
import { within } from '#runtime/within.js';
import { isNotOutage } from '#store/errors.js';
import { Ledger, type AuditEntry } from '#store/ledger.js';
import { Throttle } from './credentials/throttle.js';
import { LONGEST_TEXT } from './issuance/refused-request-limits.js';
import type { Origin } from './model.js';
import { asRefusal, briefMessage, expectedRefusal, Refusal } from './refusal.js';
import { ANONYMOUS, identify, type Requester } from './requester.js';

/**
 * Records messages that are refused before they become a request, and keeps strangers from filling the
 * database with refusals of any kind. Whoever has a credential is never throttled here.
 */
@Injectable()
export class RefusalLog {
  private readonly limit: number;
  private readonly answerTime: number;
  private readonly stored: Throttle;
  private readonly abandoned: Throttle;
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
    this.limit = 10 * settings.limits.failedAuthentications;
    this.answerTime = settings.limits.answerTime;
    this.stored = new Throttle(this.limit, clock);
    this.abandoned = new Throttle(this.limit, clock);
  }

  /** Counts a refusal. One beyond the limit is answered as ever, and shows only in the log. */
  mayStore(requester: Requester, peer: string): boolean {
    if (requester.kind !== 'anonymous') return true;
    if (this.stored.isExceeded(peer)) return false;
    this.stored.count(peer);
    return true;
  }

  /** For an anonymous request that its sender ended. It has left a row, and its place in the queue is free again. */
  countAbandoned(peer: string): void {
    this.abandoned.count(peer);
  }

  objectionToWaiting(requester: Requester, peer: string): Refusal | undefined {
    if (requester.kind !== 'anonymous' || !this.abandoned.isExceeded(peer)) return undefined;
    return new Refusal(
      'unavailable',
      `This address has reached the limit of ${this.limit} abandoned anonymous requests a minute. Use a token, or try later.`,
    );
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
    if (refusal.reason === 'unavailable' || !this.mayStore(requester, peer)) return refusal;
    const actor = shortened(identify(requester).label, LONGEST_TEXT);
    const details = {
      protocol,
      transport,
      peer: shortened(peer, LONGEST_TEXT),
      reason: refusal.reason,
      message: briefMessage(refusal),
    };
    const audited = this.batcher.add({ actor, action: 'message.refused', target: exchangeId, details });
    await within(this.answerTime, audited, 'The ledger has not taken the record yet.').catch(
      (failure: unknown) => {
        this.log.error('a refusal could not be audited', failure, { exchange: exchangeId });
      },
    );
    return refusal;
  }
}
