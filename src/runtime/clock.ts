export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** The one source of the time of day, so that tests can move it. */
export class Clock {
  now(): Date {
    return new Date();
  }
}

export const later = (time: Date, milliseconds: number): Date => new Date(time.getTime() + milliseconds);
export const earliest = (...times: Date[]): Date => new Date(Math.min(...times.map(Number)));
export const latest = (...times: Date[]): Date => new Date(Math.max(...times.map(Number)));

export function isInLastThird(
  { notBefore, notAfter }: { notBefore: Date; notAfter: Date },
  now: Date,
): boolean {
  return notAfter.getTime() - now.getTime() < (notAfter.getTime() - notBefore.getTime()) / 3;
}
