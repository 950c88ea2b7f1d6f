import { chmodSync } from 'node:fs';
import { expect, it } from 'vitest';
import { checkLoadable } from '#store/embedded/binaries.js';
import { BIN } from '../support/test-gateway.js';
import { Workspace } from '../support/workspace.js';

const work = new Workspace();

it('names the versions to use on a Node that cannot require an ES module, as 20.18 and 22.11', async () => {
  const { code, stderr } = await work.run(process.execPath, [
    '--no-experimental-require-module',
    BIN,
    '--help',
  ]);
  expect(code).toBe(1);
  expect(stderr).toMatch(/^enrollgate: Node [\d.]+ is not supported; use Node \^20\.19\.0 .+\.\n$/);
});

it("asks for glibc where a program's loader is missing, and only there", async () => {
  const program = work.write('#!/lib/no-such-loader.so\n');
  chmodSync(program, 0o700);
  await expect(checkLoadable(program)).rejects.toThrow('needs glibc');
  await expect(checkLoadable(process.execPath)).resolves.toBeUndefined();
  await expect(checkLoadable(work.path('absent'))).resolves.toBeUndefined();
});
