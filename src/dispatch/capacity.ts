import type { Settings } from '#config/settings.js';
import { Refusal } from '#enrollment/refusal.js';

/** A parsed message takes up to forty times its size, so a large one counts as several. */
const BYTES_PER_PLACE = 4 * 1024;

/** Bounds how much is being handled at once, and how long a client waits for it. */
export class Capacity {
  private taken = 0;

  constructor(private readonly limits: Settings['limits']) {}

  /** Work that takes too long goes on and keeps its place. Its client learns the outcome by repeating the message. */
  run<Result>(size: number, work: () => Promise<Result>): Promise<Result> {
    const { messagesInFlight, answerTime } = this.limits;
    const places = Math.min(Math.ceil(size / BYTES_PER_PLACE), messagesInFlight);
    if (this.taken + places > messagesInFlight) {
      throw new Refusal(
        'unavailable',
        `The gateway is at its limit of ${messagesInFlight} messages at once. Try again later.`,
      );
    }
    return new Promise((resolve, reject) => {
      const working = work();
      this.taken += places;
      const timer = setTimeout(() => {
        const problem = `The gateway has no answer within its limit of ${answerTime / 1000} seconds.`;
        reject(new Refusal('unavailable', `${problem} Send the same request again later.`));
      }, answerTime);
      void working
        .finally(() => {
          clearTimeout(timer);
          this.taken -= places;
        })
        .then(resolve, reject);
    });
  }
}
