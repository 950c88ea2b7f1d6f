import { MINUTE } from './clock.js';
import type { Log } from './log.js';
import { messageOf } from './operator-error.js';

/** A failure that goes on is logged again only after this long. */
const REMINDER = 10 * MINUTE;

/** The work that a background task has under way, so that it can begin more without waiting for what is slow. */
export class Jobs {
  private readonly running = new Map<string, Promise<void>>();
  private readonly logged = new Set<string>();
  private wake: (() => void) | undefined;

  constructor(
    private readonly task: string,
    private readonly log: Log,
  ) {}

  get size(): number {
    return this.running.size;
  }

  has(key: string): boolean {
    return this.running.has(key);
  }

  /** The key must not be in use. A failure is logged, and holds up nothing. */
  start(key: string, work: () => Promise<void>): void {
    const job = work()
      .catch((error: unknown) => this.report(error))
      .finally(() => {
        this.running.delete(key);
        this.wake?.();
      });
    this.running.set(key, job);
  }

  report(error: unknown): void {
    const message = messageOf(error);
    if (this.logged.has(message)) return;
    this.logged.add(message);
    setTimeout(() => this.logged.delete(message), REMINDER).unref();
    this.log.error('background task failed', error, { task: this.task });
  }

  /** Waits until a job ends, and at most so many milliseconds. */
  async pause(longest: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      this.wake = resolve;
      timer = setTimeout(resolve, longest);
    });
    clearTimeout(timer);
  }

  /**
   * Calls `step`, which starts jobs and pauses, until it says that there is no more to start and no job is left.
   * No job outlasts this, however it ends.
   */
  async run(stopping: AbortSignal, step: () => Promise<boolean>): Promise<void> {
    try {
      let goesOn = true;
      while (goesOn && !stopping.aborted) goesOn = (await step()) || this.size > 0;
    } finally {
      await Promise.all(this.running.values());
    }
  }
}
