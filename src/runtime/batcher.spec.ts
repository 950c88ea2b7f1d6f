import { setImmediate as turn } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { Batcher } from './batcher.js';

function recording(patienceMs: number) {
  const batches: number[][] = [];
  const run = async (items: number[]) => {
    batches.push(items);
    await turn();
    await turn();
    if (items.includes(13)) throw new Error('unlucky');
    return items.map((item) => -item);
  };
  const batcher = new Batcher(run, () => true, patienceMs);
  const add = (...items: number[]) => Promise.all(items.map((item) => batcher.add(item).catch(String)));
  return { batches, add };
}

const FOREVER = 3_600_000;

it('never lets a lone call wait, even after a large batch', async () => {
  const { batches, add } = recording(FOREVER);
  await add(1, 2, 3);
  await turn();
  expect(await add(4)).toEqual([-4]);
  expect(batches).toEqual([[1, 2, 3], [4]]);
});

it.each([
  [FOREVER, [5, 6]],
  [1, []],
])('lets a batch grow to the size of the last for at most %i ms', async (patienceMs, late) => {
  const { batches, add } = recording(patienceMs);
  const first = add(1, 2, 3);
  await turn();
  const second = add(4);
  await first;
  await turn();
  await Promise.all([second, add(...late)]);
  expect(batches).toEqual([
    [1, 2, 3],
    [4, ...late],
  ]);
});

it('fails only the call that is at fault', async () => {
  expect(await recording(0).add(1, 13, 2)).toEqual([-1, 'Error: unlucky', -2]);
});
