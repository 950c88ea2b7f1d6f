import { createHash } from 'node:crypto';
import { expect, it } from 'vitest';
import { CryptoThread } from './crypto-thread.js';

it('gives each caller its own result or failure, however long the others take', async () => {
  const hash = new CryptoThread().define(async ({ hash }, index: number) => {
    await new Promise((resolve) => setTimeout(resolve, 20 - (index % 20)));
    return hash(index % 7 === 0 ? 'no such hash' : 'sha256', String(index));
  });
  const indexes = Array.from({ length: 50 }, (_, index) => index);
  expect(await Promise.all(indexes.map((index) => hash(index).catch(() => 'failed')))).toEqual(
    indexes.map((index) =>
      index % 7 === 0 ? 'failed' : createHash('sha256').update(String(index)).digest('hex'),
    ),
  );
});

it('fails the calls of a thread that ends, and starts another', async () => {
  const thread = new CryptoThread();
  const double = thread.define((_, value: number) => 2 * value);
  expect(await double(1)).toBe(2);
  const end = thread.define(() => process.exit());
  await expect(end(undefined)).rejects.toThrow('ended');
  expect(await double(2)).toBe(4);
});

it('names the cause where a thread crashes', async () => {
  const crash = new CryptoThread().define(() => {
    setImmediate(() => {
      throw new Error('out of order');
    });
    return new Promise(() => undefined);
  });
  await expect(crash(undefined)).rejects.toThrow('ended: out of order');
});
