import { expect, it } from 'vitest';
import { BIN, createDatabase } from '../support/test-gateway.js';
import { Workspace } from '../support/workspace.js';

const work = new Workspace();
const run = (env: NodeJS.ProcessEnv, ...args: string[]) => work.run(process.execPath, [BIN, ...args], env);

it('moves an embedded installation to an external database, and back', { timeout: 180_000 }, async () => {
  const embedded = { ENROLLGATE_DATA: work.fresh('data') };
  const external = { ...embedded, ENROLLGATE_DATABASE_URL: await createDatabase() };
  const [there, back] = [work.fresh('backup'), work.fresh('backup')];
  expect((await run(embedded, 'backup', there)).stderr).toContain('no installation to back up');
  const { stdout: issuers } = await run(embedded, 'issuers', 'list');
  expect(issuers).toContain('Enrollgate default CA');
  expect((await run(external, 'backup', there)).stderr).toContain('the database is empty');

  expect((await run(embedded, 'backup', there)).code).toBe(0);
  expect((await run(external, 'restore', there)).code).toBe(0);
  expect((await run(external, 'issuers', 'list')).stdout).toBe(issuers);

  const fresh = { ENROLLGATE_DATA: work.fresh('data') };
  expect((await run(external, 'backup', back)).code).toBe(0);
  expect((await run(embedded, 'restore', back)).stderr).toContain('never overwrites');
  expect(
    (await run(fresh, 'restore', back, '--master-key', `${embedded.ENROLLGATE_DATA}/master.key`)).code,
  ).toBe(0);
  expect((await run(fresh, 'issuers', 'list')).stdout).toBe(issuers);
});
