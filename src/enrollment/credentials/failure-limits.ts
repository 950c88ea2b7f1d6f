import type { Clock } from '#runtime/clock.js';
import type { Arrival } from '../model.js';
import { Refusal } from '../refusal.js';
import { Throttle } from './throttle.js';

/** It takes so many mails at once to use up the failures of their server. */
const MAILS_TO_BLOCK = 6;
const WRONG_MACS_FOR_TOKEN = 3;

const reached = (who: string, limit: number): Refusal =>
  new Refusal(
    'unavailable',
    `${who} has reached the limit of ${limit} failed authentications a minute. Try again later.`,
  );

/** Bounds the guesses at secrets in a minute, and the work that wrong ones cause. */
export class FailureLimits {
  private readonly limitForMail: number;
  private readonly byPeer: Throttle;
  private readonly byMail: Throttle;
  private readonly macsByPeer: Throttle;
  private readonly macsByToken: Throttle;

  constructor(
    private readonly limit: number,
    clock: Clock,
  ) {
    this.limitForMail = Math.ceil(limit / MAILS_TO_BLOCK);
    this.byPeer = new Throttle(limit, clock);
    this.byMail = new Throttle(this.limitForMail, clock);
    this.macsByPeer = new Throttle(limit, clock);
    this.macsByToken = new Throttle(WRONG_MACS_FOR_TOKEN, clock);
  }

  /** The refusal for a sender who may not guess now. A replay is no exception: it may hold guesses that were not tried. */
  blockOn({ peer, mailId }: Arrival): Refusal | undefined {
    if (this.byPeer.isExceeded(peer)) return reached('This address', this.limit);
    if (mailId !== undefined && this.byMail.isExceeded(mailId))
      return reached('This mail', this.limitForMail);
    return undefined;
  }

  count({ peer, mailId }: Arrival): void {
    this.byPeer.count(peer);
    if (mailId !== undefined) this.byMail.count(mailId);
  }

  /**
   * Checks a blocked sender's MAC, which may take many iterations, unless too many have been wrong. The
   * limit for a token is the lower, so that whoever knows one reference does not hold back all.
   */
  async checkMac(
    { peer }: Arrival,
    tokenId: string,
    check: () => Promise<boolean> | boolean,
  ): Promise<boolean> {
    if (this.macsByPeer.isExceeded(peer) || this.macsByToken.isExceeded(tokenId)) return false;
    if (await check()) return true;
    this.macsByPeer.count(peer);
    this.macsByToken.count(tokenId);
    return false;
  }
}
