// The embedded PostgreSQL in surroundings that were not made for it.
import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { BIN } from '../support/test-gateway.js';
import { Workspace } from '../support/workspace.js';

const work = new Workspace();
const data = work.path('data');
const LIST = [process.execPath, BIN, 'issuers', 'list', '--json'];
const list = (env = {}, [command, ...args] = LIST) =>
  work.run(command, args, { ENROLLGATE_DATA: data, ...env });

it('is made and started under a user id that has no name', async () => {
  const { stdout, stderr } = await list({}, ['unshare', '--map-user=54321', '--map-group=54321', ...LIST]);
  expect(JSON.parse(stdout || '[]'), stderr).toHaveLength(2);
});

it('takes no PG* variable', async () => {
  const env = {
    PGOPTIONS: '-c default_transaction_read_only=on -c search_path=elsewhere -c no_such_setting=1',
    PGHOST: work.path('nowhere'),
    PGPORT: '1',
    PGUSER: 'other',
    PGDATABASE: 'other',
    PGDATA: work.path('nowhere'),
    PGSSLMODE: 'require',
    PGSSLNEGOTIATION: 'direct',
    PGREPLICATION: 'true',
    PGCLIENT_ENCODING: 'latin1',
    PGBINARY: '1',
  };
  const [plain, surrounded] = [await list(), await list(env)];
  expect(surrounded).toMatchObject({ code: 0, stdout: plain.stdout });
});

it('starts after its folder was opened to a group', async () => {
  chmodSync(`${data}/postgres`, 0o2770);
  expect(await list()).toMatchObject({ code: 0 });
});

it('names the remedy for a cluster of another major version', async () => {
  const file = `${data}/postgres/PG_VERSION`;
  const own = readFileSync(file, 'utf8').trim();
  writeFileSync(file, '15\n');
  const { code, stderr } = await list();
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(
      `of PostgreSQL 15, and this release has PostgreSQL ${own}. Run "enrollgate backup"`,
    ),
  ]);
});
