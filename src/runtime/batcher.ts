const MAX_BATCH = 200;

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

  /**
   * @param run gives one result an item, in order.
   * @param isItemFault tells an error that one item may have caused. The batch then runs again item by
   * item, so that the others do not fail with it.
   */
  constructor(
    private readonly run: (items: Item[]) => Promise<Result[]>,
    private readonly isItemFault: (error: unknown) => boolean,
  ) {}

  add(item: Item): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.waiting.push({ item, resolve, reject });
      if (this.isRunning) return;
      this.isRunning = true;
      setImmediate(() => void this.drain());
    });
  }

  private async drain(): Promise<void> {
    while (this.waiting.length > 0) await this.settle(this.waiting.splice(0, MAX_BATCH));
    this.isRunning = false;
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
