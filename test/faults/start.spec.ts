// A start never takes a lost database for a first start.
import { existsSync, mkdirSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { Log } from '#runtime/log.js';
import { Database } from '#store/database.js';
import { openVault } from '#store/open-vault.js';
import { ir, sendCmp } from '../support/cmp-messages.js';
import { PATIENCE } from '../support/mail.js';
import { loadSettings } from '../support/parts.js';
import { startServer } from '../support/server-process.js';
import { BIN, createDatabase, FREE_PORTS, TestGateway } from '../support/test-gateway.js';
import { Workspace } from '../support/workspace.js';
import { expectInvariants, Released } from './invariants.js';

type Env = Record<string, string>;

const work = new Workspace();
const run = (env: Env, ...args: string[]) =>
  work.run(process.execPath, [BIN, ...args], { ...FREE_PORTS, ...env });
const CREATED = /^enrollgate: Created a new installation, with new CA keys, in .*\n$/;
const external = async () => ({
  ENROLLGATE_DATA: work.fresh('data'),
  ENROLLGATE_DATABASE_URL: await createDatabase(),
});

async function expectRefusal(env: Env, problem: string, command = ['tokens', 'create']) {
  const { code, stderr } = await run(env, ...command);
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(/^enrollgate: .* has had an installation, .*\n$/),
  ]);
  expect(stderr).toContain(problem);
}

async function expectFirstStart(env: Env) {
  const { stdout, stderr } = await run(env, 'issuers', 'list', '--json');
  expect([stderr, JSON.parse(stdout).length]).toEqual([expect.stringMatching(CREATED), 2]);
}

describe('a used folder with the embedded database', () => {
  const data = work.fresh('data');
  const postgres = join(data, 'postgres');
  const env = { ENROLLGATE_DATA: data };
  const gateway = new TestGateway({ ...env, ENROLLGATE_DATABASE_URL: '' });
  const [released, backup] = [new Released(), work.fresh('backup')];

  beforeAll(async () => {
    await gateway.start();
    const request = await ir({ token: await gateway.token() });
    released.add(request, (await sendCmp(gateway, request)).certificate);
    await gateway.cliJson('backup', backup);
    await gateway.stop();
    renameSync(postgres, work.fresh('lost'));
  });

  it('refuses every command while postgres/ is gone, and makes none', async () => {
    const inspect = ['inspect', (await work.csr()).path, '--profile', 'default'];
    for (const command of [['tokens', 'create'], ['serve'], inspect])
      await expectRefusal(env, `${postgres} is missing or empty`, command);
    expect((await run(env, 'backup', work.fresh())).stderr).toContain('no installation to back up');
    expect(existsSync(postgres)).toBe(false);
  });

  it('and while it is empty, as under a volume that is not mounted', async () => {
    mkdirSync(postgres);
    await expectRefusal(env, 'is missing or empty');
    expect(readdirSync(postgres)).toEqual([]);
  });

  it('also as release 0.1.0 left it, which never served there', async () => {
    for (const name of ['in-use', 'spool']) rmSync(join(data, name), { recursive: true });
    await expectRefusal(env, 'is missing or empty');
  });

  it('and after a restore that failed', async () => {
    const key = work.write(work.read(join(data, 'master.key')));
    const otherKey = { ...env, ENROLLGATE_MASTER_KEY: 'x'.repeat(32) };
    expect((await run(otherKey, 'restore', backup, '--master-key', key)).stderr).toContain('never replaced');
    await expectRefusal(env, `the database in ${postgres} is empty`);
  });

  it('takes a restore, and is then the same CA', async () => {
    rmSync(postgres, { recursive: true });
    mkdirSync(postgres);
    expect(await run(env, 'restore', backup)).toMatchObject({ code: 0, stderr: '' });
    onTestFinished(() => gateway.stop());
    await gateway.start();
    expect(released.certificates).toHaveLength(1);
    await expectInvariants(gateway, released);
  });
});

describe('a folder that was used with an external database', () => {
  it.for(['today', 'by release 0.1.0'])('%s is refused without it, and beside an empty one', async (when) => {
    const gateway = await new TestGateway().start();
    onTestFinished(() => gateway.stop());
    const { ENROLLGATE_DATA } = gateway.env;
    const backup = work.fresh('backup');
    await gateway.cliJson('backup', backup);
    rmSync(join(ENROLLGATE_DATA, when === 'today' ? 'spool' : 'in-use'), { recursive: true });

    await expectRefusal({ ENROLLGATE_DATA }, 'set ENROLLGATE_DATABASE_URL');
    const empty = { ENROLLGATE_DATA, ENROLLGATE_DATABASE_URL: await createDatabase() };
    await expectRefusal(empty, 'the database (setting database.url) is empty');
    expect((await run(empty, 'restore', backup)).code).toBe(0);
    expect(await run(empty, 'issuers', 'list')).toEqual(await gateway.cli('issuers', 'list'));
  });
});

it.runIf(existsSync('/dev/full'))('a command whose output cannot be written fails in one line', async () => {
  const env = await external();
  await expectFirstStart(env);
  const { code, stderr } = await work.run(
    'sh',
    ['-c', '"$0" "$1" issuers list > /dev/full', process.execPath, BIN],
    env,
  );
  expect([code, stderr]).toEqual([1, expect.stringMatching(/^enrollgate: Cannot write the output: .*\n$/)]);
});

describe('a first start', () => {
  it('says so on standard error, once, also with --json', async () => {
    const env = await external();
    await expectFirstStart(env);
    expect((await run(env, 'issuers', 'list')).stderr).toBe('');
  });

  it('says so in the log of a server, at any level', async () => {
    const server = await startServer({ ...(await external()), ENROLLGATE_LOG_LEVEL: 'silent' });
    await expect.poll(server.log, PATIENCE).toContain('Created a new installation');
    expect(JSON.parse(server.log())).toMatchObject({ level: 'warn' });
  });

  it('takes a master key and settings that the operator has put there', async () => {
    const env = await external();
    mkdirSync(env.ENROLLGATE_DATA);
    writeFileSync(join(env.ENROLLGATE_DATA, 'master.key'), 'k'.repeat(64));
    writeFileSync(join(env.ENROLLGATE_DATA, 'enrollgate.yaml'), 'host: 127.0.0.1\n');
    await expectFirstStart(env);
  });

  it('goes on after it has failed with the embedded database running', async () => {
    const env = { ENROLLGATE_DATA: work.fresh('data') };
    const failed = await run({ ...env, ENROLLGATE_MASTER_KEY: 'short' }, 'issuers', 'list');
    expect(failed.stderr).toContain('at least 32');
    await expectFirstStart({ ...env, ENROLLGATE_MASTER_KEY: 'k'.repeat(32) });
  });

  it('goes on after it was cut off between the master key and the CA', async () => {
    const env = await external();
    mkdirSync(env.ENROLLGATE_DATA);
    const settings = await loadSettings(env);
    const database = await Database.open(settings, new Log('error'), {});
    await openVault(settings, database).finally(() => database.close());
    await expectFirstStart(env);
  });
});
