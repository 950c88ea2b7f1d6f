import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { BatchGate } from './batch-gate.js';

/** A caller joins in each turn marked "x". Gives the callers in the groups in which they went on. */
async function groupsOf(size: number, turns: string) {
  const gate = new BatchGate(size);
  const groups = new Map<number, number[]>();
  let callers = 0;
  let turn = 0;
  for (const mark of `${turns}...`) {
    // Asked for first, so that in each turn the caller arrives before the gate looks, as a socket's data does.
    const next = nextTurn();
    if (mark === 'x') {
      const caller = callers++;
      void gate.join().then(() => groups.set(turn, [...(groups.get(turn) ?? []), caller]));
    }
    await next;
    turn++;
  }
  return [...groups.values()];
}

describe('BatchGate', () => {
  it.each([
    ['lets a lone caller go', 8, 'x', [[0]]],
    ['joins callers of successive turns, in order', 8, 'xxx', [[0, 1, 2]]],
    ['leaves at the first turn without a caller', 8, 'xx.x', [[0, 1], [2]]],
    ['leaves when it is full, though callers keep coming', 3, 'xxxxxxx', [[0, 1, 2], [3, 4, 5], [6]]],
  ])('%s', async (_, size, turns, groups) => {
    expect(await groupsOf(size, turns)).toEqual(groups);
  });
});
