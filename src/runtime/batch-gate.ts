import { setImmediate as nextTurn } from 'node:timers/promises';

/**
 * Holds callers until a turn of the event loop brings no further one, and lets them go on together.
 * Node accepts one connection a turn, so under load each message would pass through all the code alone,
 * on cold processor caches. A lone caller waits for one empty turn.
 */
export class BatchGate {
  private joined = 0;
  private departure: Promise<void> | undefined;

  /** @param size how many callers are enough. The turn that brings the last of them may bring more. */
  constructor(private readonly size: number) {}

  join(): Promise<void> {
    this.joined++;
    return (this.departure ??= this.gather());
  }

  private async gather(): Promise<void> {
    let before = 0;
    await nextTurn();
    while (this.joined > before && this.joined < this.size) {
      before = this.joined;
      await nextTurn();
    }
    this.joined = 0;
    this.departure = undefined;
  }
}
