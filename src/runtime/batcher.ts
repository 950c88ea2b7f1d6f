const MAX_BATCH = 200;
/** Beyond this, waiting for more calls idles the processor longer than a batch of their own would use it. */
const WORTHWHILE_BATCH = 12;

interface Call<Item, Result> {
  readonly item: Item;
  readonly resolve: (result: Result) => void;
  readonly reject: (error: unknown) => void;
}

/**
 * Gathers the calls that arrive while one batch runs into the next. A lone call waits for nothing;
 * under load many calls share one query or one commit.
 */
export class Batcher<Item, Result> {
  private readonly waiting: Call<Item, Result>[] = [];
  private isRunning = false;
  private onAdded: (() => void) | undefined;

  /**
   * @param run gives one result an item, in order.
   * @param isItemFault tells an error that one item may have caused. The batch then runs again item by
   * item, so that the others do not fail with it.
   * @param patienceMs how long a batch may wait to grow as large as the one just before it, where running one is dear.
   */
  constructor(
    private readonly run: (items: Item[]) => Promise<Result[]>,
    private readonly isItemFault: (error: unknown) => boolean,
    private readonly patienceMs = 0,
  ) {}

  add(item: Item): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.waiting.push({ item, resolve, reject });
      this.onAdded?.();
      if (this.isRunning) return;
      this.isRunning = true;
      setImmediate(() => void this.drain());
    });
  }

  private async drain(): Promise<void> {
    while (this.waiting.length > 0) {
      const calls = this.waiting.splice(0, MAX_BATCH);
      await this.settle(calls);
      const wanted = Math.min(calls.length, WORTHWHILE_BATCH);
      if (this.patienceMs > 0 && this.waiting.length > 0 && this.waiting.length < wanted)
        await this.gather(wanted);
    }
    this.isRunning = false;
  }

  private async gather(count: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      timer = setTimeout(resolve, this.patienceMs);
      this.onAdded = () => {
        if (this.waiting.length >= count) resolve();
      };
    });
    clearTimeout(timer);
    this.onAdded = undefined;
  }

  private async settle(calls: Call<Item, Result>[]): Promise<void> {
    try {
      const results = await this.run(calls.map(({ item }) => item));
      calls.forEach((call, index) => call.resolve(results[index] as Result));
    } catch (error) {
      const retrySingly = calls.length > 1 && this.isItemFault(error);
      for (const call of calls) {
        if (retrySingly) await this.settle([call]);
        else call.reject(error);
      }
    }
  }
}
