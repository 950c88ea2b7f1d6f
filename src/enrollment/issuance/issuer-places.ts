import { SECOND } from '#runtime/clock.js';

/** A line that has not moved for this long is not worth standing in. */
const PATIENCE = 2 * SECOND;

/**
 * Limits how many requesters wait for one remote issuer, so that a hung one cannot take up all that a transport
 * handles at once. The others stand in line while it moves, and are otherwise left to the queue.
 */
export class IssuerPlaces {
  private taken = 0;
  private readonly line: ((hasPlace: boolean) => void)[] = [];
  private isStalled = false;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly places: number) {}

  /** Undefined where there was no place for the work. */
  async run<Result>(work: () => Promise<Result>): Promise<Result | undefined> {
    if (this.taken === 0) this.moved();
    if (this.taken < this.places) this.taken++;
    else if (this.isStalled || !(await new Promise<boolean>((resolve) => this.line.push(resolve))))
      return undefined;
    try {
      return await work();
    } finally {
      this.moved();
      const next = this.line.shift();
      if (next) next(true);
      else this.taken--;
    }
  }

  private moved(): void {
    this.isStalled = false;
    clearTimeout(this.timer);
    this.timer = setTimeout(() => {
      this.isStalled = true;
      for (const waiting of this.line.splice(0)) waiting(false);
    }, PATIENCE).unref();
  }
}
