import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { SECOND } from './clock.js';
import { Log } from './log.js';
import { messageOf } from './operator-error.js';
import { Scheduler } from './scheduler.js';
import { within } from './within.js';

/** Anyone may ask, so the checks never run more often than this. */
const SHORTEST_INTERVAL = SECOND / 4;
/** Nobody may ask, and the log should still tell. */
const LONGEST_INTERVAL = 5 * SECOND;
const TIME_FOR_ALL_CHECKS = 4 * SECOND;

interface Check {
  readonly name: string;
  readonly run: () => unknown;
  readonly whenSilent: string;
  /** One that hangs is awaited again, not begun again. */
  running?: Promise<unknown>;
}

/** Whether a certificate could be committed now. The log says once what is wrong, and once that it is over. */
@Injectable()
export class Readiness {
  private readonly checks: Check[] = [];
  private readonly logged = new Set<string>();
  private round: Promise<boolean> | undefined;
  private lastRoundAt = -Infinity;

  constructor(
    scheduler: Scheduler,
    private readonly log: Log,
  ) {
    scheduler.every(LONGEST_INTERVAL, 'readiness', async () => {
      await this.isReady();
    });
  }

  /** A check throws, or rejects with, what is wrong. Checks run in the order added, up to the first that fails. */
  add(name: string, run: Check['run'], whenSilent = 'The check gives no answer.'): void {
    this.checks.push({ name, run, whenSilent });
  }

  /** Callers share one round of checks. */
  isReady(): Promise<boolean> {
    return (this.round ??= this.runRound().finally(() => (this.round = undefined)));
  }

  private async runRound(): Promise<boolean> {
    await sleep(Math.max(0, this.lastRoundAt + SHORTEST_INTERVAL - performance.now()));
    this.lastRoundAt = performance.now();
    for (const check of this.checks) {
      try {
        check.running ??= Promise.resolve()
          .then(check.run)
          .finally(() => delete check.running);
        const timeLeft = this.lastRoundAt + TIME_FOR_ALL_CHECKS - performance.now();
        await within(timeLeft, check.running, check.whenSilent);
      } catch (error) {
        this.logOnce(check.name, messageOf(error));
        return false;
      }
    }
    if (this.logged.size > 0) this.log.warn('ready again');
    this.logged.clear();
    return true;
  }

  private logOnce(check: string, problem: string): void {
    if (!this.logged.has(problem)) this.log.error('not ready', problem, { check });
    this.logged.add(problem);
  }
}
