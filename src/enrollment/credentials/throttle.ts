import { isIPv6 } from 'node:net';
import { encodeAddress } from '#pki/x509/general-name.js';
import { MINUTE, type Clock } from '#runtime/clock.js';

const MAX_PEERS = 100_000;

/** One IPv6 host has a whole /64 to pick addresses from. */
function bucketOf(peer: string): string {
  return isIPv6(peer) ? encodeAddress(peer.replace(/%.*/, '')).toString('hex', 0, 8) : peer;
}

/** Counts events by peer over the last minute, in this process. */
export class Throttle {
  private readonly times = new Map<string, number[]>();

  constructor(
    private readonly limit: number,
    private readonly clock: Clock,
  ) {}

  isExceeded(peer: string): boolean {
    return this.times.size > 0 && this.recent(bucketOf(peer)).length >= this.limit;
  }

  count(peer: string): void {
    const bucket = bucketOf(peer);
    const times = [...this.recent(bucket), this.clock.elapsed()].slice(-this.limit);
    // A map keeps the order of insertion, so its first key is the peer that has been quiet the longest.
    this.times.delete(bucket);
    this.times.set(bucket, times);
    const [quietest = bucket] = this.times.keys();
    if (this.times.size > MAX_PEERS || this.recent(quietest).length === 0) this.times.delete(quietest);
  }

  private recent(bucket: string): number[] {
    const since = this.clock.elapsed() - MINUTE;
    return this.times.get(bucket)?.filter((time) => time > since) ?? [];
  }
}
