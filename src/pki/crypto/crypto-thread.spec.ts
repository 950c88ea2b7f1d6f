import { createHash, generateKeyPairSync, sign } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { expect, it } from 'vitest';
import { CryptoThread, shortJobs } from './crypto-thread.js';
import { portableForm, publicKeyOf } from './public-key.js';

const WORKER = fileURLToPath(new URL('../../../test/support/unreliable-worker.js', import.meta.url));

it('gives each caller its own result or failure, however long the others take', async () => {
  const thread = new CryptoThread(WORKER);
  const hash = (index: number) => thread.run('hashSlowly', index);
  const indexes = Array.from({ length: 50 }, (_, index) => index);
  expect(await Promise.all(indexes.map((index) => hash(index).catch(() => 'failed')))).toEqual(
    indexes.map((index) =>
      index % 7 === 0 ? 'failed' : createHash('sha256').update(String(index)).digest('hex'),
    ),
  );
});

it('fails the calls of a thread that ends, and starts another', async () => {
  const thread = new CryptoThread(WORKER);
  const double = (value: number) => thread.run('double', value);
  expect(await double(1)).toBe(2);
  const end = (input: undefined) => thread.run('end', input);
  await expect(end(undefined)).rejects.toThrow('ended');
  expect(await double(2)).toBe(4);
});

it('names the cause where a thread crashes', async () => {
  const crash = (input: undefined) => new CryptoThread(WORKER).run('crash', input);
  await expect(crash(undefined)).rejects.toThrow('ended: out of order');
});

// Callers verify on the event loop what the thread fails at, so their tests would not notice a broken job.
it.each(['P-256', 'P-384'])('verifies a %s signature in the thread itself', async (namedCurve) => {
  const { privateKey } = generateKeyPairSync('ec', { namedCurve });
  const key = portableForm(publicKeyOf(privateKey));
  const signature = sign('sha256', Buffer.from('signed'), privateKey).toString('binary');
  const verify = (data: string) => shortJobs.run('verifySignature', { hash: 'sha256', key, data, signature });
  expect(await Promise.all([verify('signed'), verify('other')])).toEqual([true, false]);
});
