import { IssuerUnavailable } from '#issuers/issuer.js';
import { SECOND } from '#runtime/clock.js';
import type { Log } from '#runtime/log.js';
import { messageOf } from '#runtime/operator-error.js';
import { describeAddress, type KeyLocation } from './key-location.js';
import type { Job } from './token-host.js';
import { TokenProcess } from './token-process.js';

const PAUSE_AFTER_FAILURE = SECOND;
const PIN_REFUSED = /^CKR_PIN_/;

/** Keeps the way to one key open. Whatever goes wrong, the cure is a new process, with a new login. */
export class TokenKey {
  private process: TokenProcess | undefined;
  private pause: { readonly until: number; readonly problem: string } | undefined;

  constructor(
    private readonly location: KeyLocation,
    private readonly log: Log,
  ) {}

  /** A session that has worked may simply have been lost since, so its failure earns a second try. */
  async run(job: Job): Promise<Buffer> {
    const hadWorked = this.process?.hasWorked;
    try {
      return await this.attempt(job);
    } catch (error) {
      if (!hadWorked) throw error;
      return this.attempt(job);
    }
  }

  close(reason = 'the gateway is stopping'): void {
    this.process?.close(reason);
    this.process = undefined;
  }

  unavailable(problem: string): IssuerUnavailable {
    const cause = PIN_REFUSED.test(problem) ? `the token refuses the PIN (${problem})` : problem;
    return new IssuerUnavailable(`The ${describeAddress(this.location)} cannot be used: ${cause}.`);
  }

  private async attempt(job: Job): Promise<Buffer> {
    if (this.pause && performance.now() < this.pause.until) throw this.unavailable(this.pause.problem);
    const process = (this.process ??= new TokenProcess(this.location));
    try {
      return await process.call(job);
    } catch (error) {
      const problem = messageOf(error);
      if (this.process === process) {
        this.close(problem);
        this.log.warn('HSM failure', { key: describeAddress(this.location), problem });
        // A refused PIN is never sent again: a few more tries would lock the token.
        const wait = PIN_REFUSED.test(problem) ? Infinity : process.hasWorked ? 0 : PAUSE_AFTER_FAILURE;
        this.pause = { until: performance.now() + wait, problem };
      }
      throw this.unavailable(problem);
    }
  }
}
