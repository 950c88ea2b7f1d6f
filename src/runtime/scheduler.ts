import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { Log } from './log.js';
import { messageOf } from './operator-error.js';

/** Tasks that all began at once would each open a database connection. */
const STAGGER_MS = 10;

interface Task {
  readonly name: string;
  readonly interval: number;
  readonly run: (stopping: AbortSignal) => Promise<void>;
}

/** Recurring work. Only `serve` starts it; a command registers the same tasks and never runs them. */
@Injectable()
export class Scheduler {
  private readonly tasks: Task[] = [];
  private readonly stopping = new AbortController();
  private loops: Promise<void>[] = [];

  constructor(private readonly log: Log) {}

  /** Runs of one task never overlap: the interval is the pause between them. */
  every(interval: number, name: string, run: Task['run']): void {
    this.tasks.push({ name, interval, run });
  }

  start(): void {
    setMaxListeners(0, this.stopping.signal);
    this.loops = this.tasks.map((task, index) => this.loop(task, index * STAGGER_MS));
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    await Promise.all(this.loops);
  }

  private async loop({ name, interval, run }: Task, delay: number): Promise<void> {
    const { signal } = this.stopping;
    const pause = (time: number): Promise<void> => sleep(time, undefined, { signal }).catch(() => undefined);
    await pause(delay);
    let lastFailure: string | undefined;
    while (!signal.aborted) {
      try {
        await run(signal);
        lastFailure = undefined;
      } catch (error) {
        // An outage is logged once, not at every attempt.
        if (messageOf(error) !== lastFailure) this.log.error('background task failed', error, { task: name });
        lastFailure = messageOf(error);
      }
      await pause(interval);
    }
  }
}
