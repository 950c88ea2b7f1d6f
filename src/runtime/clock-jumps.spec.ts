import { describe, expect, it } from 'vitest';
import { jumpSince, nextReading } from './clock-jumps.js';
import { DAY, HOUR, later, MINUTE } from './clock.js';

const start = new Date('2030-01-01T00:00:00Z');
const steady = { readAt: start, doubtedLead: 0, jumpedAt: null };

/** Each step is a new process that starts so long after the last reading. */
const leadAfter = (...steps: number[]) =>
  steps.reduce((last, step) => {
    const now = later(last.readAt, step);
    return nextReading(last, now, jumpSince(last, now, { gained: 0 }));
  }, steady).doubtedLead;

describe('a jump', () => {
  it.each([
    ['a night of downtime', 16 * HOUR, { gained: 0 }, 0],
    ['five days between two runs', 5 * DAY, { gained: 0 }, 5 * DAY],
    ['a start on a machine that is two hours ahead', 3 * HOUR, { gained: 2 * HOUR }, 2 * HOUR],
    ['a database whose own clock was put back', MINUTE, { gained: 2 * HOUR }, 0],
    ['five days without a database', 5 * DAY, { elapsed: 5 * DAY }, 0],
    ['an hour within a run', HOUR + MINUTE, { elapsed: MINUTE }, HOUR],
    ['an instance that is a little behind', -2 * MINUTE, { elapsed: MINUTE }, 0],
    ['an instance that is a little ahead', 4 * MINUTE, { elapsed: MINUTE }, 0],
    ['an hour back', -HOUR, { gained: 0 }, -HOUR],
  ])('is measured for %s', (_, difference, witness, jump) => {
    expect(jumpSince(steady, later(start, difference), witness)).toBe(jump);
  });

  it.each([
    ['is doubted across restarts', [5 * DAY, 23 * HOUR], 5 * DAY],
    ['is believed after a day', [5 * DAY, 23 * HOUR, 2 * HOUR], 0],
    ['adds to one that is still doubted', [5 * DAY, 3 * DAY], 8 * DAY],
    ['is undone by its correction', [5 * DAY, -5 * DAY + HOUR], 0],
    ['ahead is doubted in full after one back', [-700 * DAY, 700 * DAY], 700 * DAY],
    ['stays doubted after half a correction', [700 * DAY, -300 * DAY], 400 * DAY],
  ])('%s', (_, steps, lead) => {
    expect(leadAfter(...steps)).toBe(lead);
  });
});
