import { setImmediate as nextTurn } from 'node:timers/promises';

/**
 * Holds callers until a turn of the event loop brings no further one, and lets them go on together.
 * Node accepts one connection a turn, so under load each message would pass through all the code alone,
 * on cold processor caches. A lone caller waits for one empty turn.
 */
export class Convoy {
  private forming: { size: number; readonly departure: Promise<void> } | undefined;

  /** @param size how many callers are enough. The turn that brings the last of them may bring more. */
  constructor(private readonly size: number) {}

  join(): Promise<void> {
    this.forming ??= { size: 0, departure: this.gather() };
    this.forming.size++;
    return this.forming.departure;
  }

  private async gather(): Promise<void> {
    let before = 0;
    for (;;) {
      await nextTurn();
      const size = this.forming?.size ?? 0;
      if (size === before || size >= this.size) break;
      before = size;
    }
    this.forming = undefined;
  }
}
