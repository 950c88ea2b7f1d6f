import { describe, expect, it } from 'vitest';
import { jumpSince, nextReading } from './clock-jumps.js';
import { DAY, HOUR, later, MINUTE } from './clock.js';

const start = new Date('2030-01-01T00:00:00Z');
const steady = { readAt: start, doubtedLead: 0, jumpedAt: null };

/** Each step is a new process that starts so long after the last reading. */
const leadAfter = (...steps: number[]) =>
  steps.reduce((last, step) => {
    const now = later(last.readAt, step);
    return nextReading(last, now, jumpSince(last, now, undefined));
  }, steady).doubtedLead;

describe('a jump', () => {
  it.each([
    ['a night of downtime', 16 * HOUR, undefined, 0],
    ['five days between two runs', 5 * DAY, undefined, 5 * DAY],
    ['five days without a database', 5 * DAY, 5 * DAY, 0],
    ['an hour within a run', HOUR + MINUTE, MINUTE, HOUR],
    ['an instance that is a little behind', -2 * MINUTE, MINUTE, 0],
    ['an instance that is a little ahead', 4 * MINUTE, MINUTE, 0],
    ['an hour back', -HOUR, undefined, -HOUR],
  ])('is measured for %s', (_, difference, elapsed, jump) => {
    expect(jumpSince(steady, later(start, difference), elapsed)).toBe(jump);
  });

  it.each([
    ['is doubted across restarts', [5 * DAY, 23 * HOUR], 5 * DAY],
    ['is believed after a day', [5 * DAY, 23 * HOUR, 2 * HOUR], 0],
    ['adds to one that is still doubted', [5 * DAY, 3 * DAY], 8 * DAY],
    ['is undone by its correction', [5 * DAY, -5 * DAY + HOUR], 0],
    ['back is undone by its correction', [-3000 * DAY, 3000 * DAY + HOUR], 0],
    ['stays doubted after half a correction', [700 * DAY, -300 * DAY], 400 * DAY],
  ])('%s', (_, steps, lead) => {
    expect(leadAfter(...steps)).toBe(lead);
  });
});
