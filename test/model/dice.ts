import { createHash } from 'node:crypto';

/** The same seed gives the same throws. */
export class Dice {
  private throws = 0;

  constructor(private readonly seed: string) {}

  /** From 0 to below 1. */
  private fraction() {
    return createHash('sha256').update(`${this.seed}/${this.throws++}`).digest().readUInt32BE() / 2 ** 32;
  }

  chance(percent: number) {
    return this.fraction() * 100 < percent;
  }

  pick<Item>(items: readonly Item[]) {
    return items[Math.floor(this.fraction() * items.length)];
  }

  weighted<Choice extends string>(weights: Partial<Record<Choice, number>>) {
    const choices = (Object.keys(weights) as Choice[]).filter((choice) => weights[choice]);
    let left = this.fraction() * choices.reduce((sum, choice) => sum + weights[choice], 0);
    return choices.find((choice) => (left -= weights[choice]) < 0);
  }

  /** Mostly one of the last few, and mostly a preferred one. */
  recent<Item>(items: readonly Item[], isPreferred: (item: Item) => unknown = () => true): Item | undefined {
    const preferred = items.filter(isPreferred);
    const pool = preferred.length > 0 && this.chance(88) ? preferred : items;
    return this.pick(pool.slice(-this.pick([1, 3, 6, 20])));
  }
}
