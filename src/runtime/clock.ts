export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** The one source of the time of day, so that tests can move it. */
export class Clock {
  now(): Date {
    return new Date();
  }

  /** Milliseconds that this process has run. Unlike the time of day, it never jumps. */
  elapsed(): number {
    return performance.now();
  }
}

/** By how much two clocks may differ, and both be right. */
export const CLOCK_SKEW = 5 * MINUTE;

export const later = (time: Date, milliseconds: number): Date => new Date(time.getTime() + milliseconds);
export const earliest = (...times: Date[]): Date => new Date(Math.min(...times.map(Number)));
export const latest = (...times: Date[]): Date => new Date(Math.max(...times.map(Number)));

/** For a time that was once the present: the clock was wrong then, or is now. */
export const isInFuture = (time: Date, now: Date): boolean => time > later(now, CLOCK_SKEW);

/** Roughly, for people: `3 days`. */
export function formatSpan(milliseconds: number): string {
  const size = Math.abs(milliseconds);
  const [unit, name] =
    size >= 2 * DAY ? [DAY, 'day'] : size >= 2 * HOUR ? [HOUR, 'hour'] : [MINUTE, 'minute'];
  const count = Math.round(size / unit);
  return `${count} ${name}${count === 1 ? '' : 's'}`;
}

export function isInLastThird(
  { notBefore, notAfter }: { notBefore: Date; notAfter: Date },
  now: Date,
): boolean {
  return notAfter.getTime() - now.getTime() < (notAfter.getTime() - notBefore.getTime()) / 3;
}
