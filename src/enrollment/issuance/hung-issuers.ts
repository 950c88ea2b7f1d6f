import { IssuerUnavailable } from '#issuers/issuer.js';
import { SECOND } from '#runtime/clock.js';

/** A failure that took this long was a time-out, whether here or on the way. */
const TIME_OUT = 5 * SECOND;

/** The remote issuers that have let an order time out, and have answered none since it was placed. */
export class HungIssuers {
  private readonly hung = new Set<string>();
  private readonly heardAt = new Map<string, number>();

  has(issuer: string): boolean {
    return this.hung.has(issuer);
  }

  async watch<Result>(issuer: string, order: () => Promise<Result>): Promise<Result> {
    const start = performance.now();
    let timedOut = false;
    try {
      return await order();
    } catch (error) {
      timedOut = error instanceof IssuerUnavailable && performance.now() - start >= TIME_OUT;
      throw error;
    } finally {
      // A quick failure counts as an answer, since asking again holds up nobody.
      if (!timedOut) this.heardFrom(issuer);
      else if ((this.heardAt.get(issuer) ?? 0) < start) this.hung.add(issuer);
    }
  }

  private heardFrom(issuer: string): void {
    this.heardAt.set(issuer, performance.now());
    this.hung.delete(issuer);
  }
}
