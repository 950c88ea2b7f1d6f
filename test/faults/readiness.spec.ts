import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Readiness } from '#runtime/readiness.js';
import { sendCmp } from '../support/cmp-messages.js';
import { PATIENCE } from '../support/mail.js';
import { BIN } from '../support/test-gateway.js';
import {
  connectTo,
  newRequest,
  openInstallation,
  readiness,
  readinessAfterFault,
  serve,
} from './installation.js';
import { expectInvariants, Released } from './invariants.js';

async function start() {
  const gateway = await openInstallation();
  const server = await serve(gateway);
  const admin = await connectTo(gateway.env.ENROLLGATE_DATABASE_URL);
  await expect.poll(() => readiness(gateway), PATIENCE).toBe(200);

  async function expectEpisode(problem: string, mend: () => Promise<unknown>) {
    expect([await readinessAfterFault(gateway), await readiness(gateway)]).toEqual([503, 503]);
    // On a busy machine the first rounds may run out of time before they find the cause.
    await expect.poll(server.log, PATIENCE).toContain(problem);
    await mend();
    await expect.poll(() => readiness(gateway), PATIENCE).toBe(200);
    await expect.poll(() => server.logged('ready again'), PATIENCE).toHaveLength(1);
    expect(server.logged('not ready').filter(({ error }) => error.includes(problem))).toHaveLength(1);
  }
  return { gateway, server, admin, expectEpisode };
}

describe('/readyz gives 503, and the log says once why and once that it is over', () => {
  it('while another session holds the ledger', async () => {
    const { admin, expectEpisode } = await start();
    await admin.query('BEGIN; SELECT FROM audit_head FOR UPDATE');
    const [{ pid }] = (await admin.query('SELECT pg_backend_pid() AS pid')).rows;
    await expectEpisode(`locked by the PostgreSQL process ${pid}`, () => admin.query('COMMIT'));
  });

  it('while a table is locked, as by CREATE INDEX', async () => {
    const { gateway, admin, expectEpisode } = await start();
    const message = await newRequest(await gateway.token());
    expect((await sendCmp(gateway, newRequest(await gateway.token()))).status).toBe(0);
    await admin.query('BEGIN; LOCK certificates IN SHARE MODE');
    const [{ pid }] = (await admin.query('SELECT pg_backend_pid() AS pid')).rows;
    // Its commit takes the ledger, and then waits for the table.
    const answer = sendCmp(gateway, message);
    await expectEpisode(`A table is locked by the PostgreSQL process ${pid}`, () => admin.query('COMMIT'));
    expect((await answer).status).toBe(0);
  });

  it('while the head of the audit trail is forged', async () => {
    const { admin, expectEpisode } = await start();
    await admin.query('UPDATE audit_head SET sequence = sequence - 1');
    await expectEpisode('tampered', () => admin.query('UPDATE audit_head SET sequence = sequence + 1'));
  });

  it('while the database is read-only, which leaves the CRL in reach and no connection behind', async () => {
    const { gateway, admin, expectEpisode } = await start();
    const token = await gateway.token({ uses: 100 });
    await gateway.stop();
    expect((await sendCmp(gateway, newRequest(token))).status).toBe(0);
    await gateway.crlText();
    await admin.query(`ALTER DATABASE ${admin.database} SET default_transaction_read_only = on`);
    await admin.query(`SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity
      WHERE datname = current_database() AND application_name = 'enrollgate'`);
    const messages = await Promise.all(Array.from({ length: 20 }, () => newRequest(token)));
    const sendAll = () => Promise.all(messages.map((message) => sendCmp(gateway, message)));
    expect(await sendAll()).toMatchObject(Array(20).fill({ failures: ['systemUnavail'] }));
    await gateway.crlText();

    const { code, stderr } = await gateway.cli('backup', gateway.work.fresh('backup'));
    expect([code, stderr]).toEqual([
      0,
      expect.stringMatching(/The backup is complete.*The database is read-only/),
    ]);

    await expectEpisode('The database is read-only', () =>
      admin.query(`ALTER DATABASE ${admin.database} RESET ALL`),
    );
    const released = new Released();
    await expect.poll(sendAll, PATIENCE).toMatchObject(Array(20).fill({ status: 0 }));
    for (const [index, { certificate }] of (await sendAll()).entries())
      released.add(messages[index], certificate);
    await expectInvariants(await gateway.open(), released);
  });
});

it('a message that is no request is refused in time while the ledger is locked, and audited afterwards', async () => {
  const gateway = await (await openInstallation({ ENROLLGATE_LIMITS_ANSWER_TIME: '1s' })).start();
  const admin = await connectTo(gateway.env.ENROLLGATE_DATABASE_URL);
  await admin.query('BEGIN; SELECT FROM audit_head FOR UPDATE');
  expect((await gateway.post('/enroll', 'nonsense')).status).toBe(400);
  await admin.query('COMMIT');
  await expect
    .poll(() => gateway.sql(`SELECT FROM audit WHERE action = 'message.refused'`), PATIENCE)
    .toHaveLength(1);
});

it('a start that waits for a lock says so, and SIGTERM ends it', async () => {
  const gateway = await openInstallation();
  const admin = await connectTo(gateway.env.ENROLLGATE_DATABASE_URL);
  await admin.query('BEGIN; SELECT FROM audit_head FOR UPDATE');
  const child = spawn(process.execPath, [BIN, 'serve'], {
    env: { ...gateway.env, ENROLLGATE_LOG_LEVEL: 'warn' },
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  expect(String(await once(child.stderr, 'data'))).toContain('the start is slow');
  child.kill('SIGTERM');
  expect(await once(child, 'exit')).toEqual([0, null]);
});

it('a crowd that asks shares one round of checks', async () => {
  const service = (await openInstallation()).get(Readiness);
  let rounds = 0;
  service.add('counted', () => rounds++);
  const answers = await Promise.all(Array.from({ length: 200 }, () => service.isReady()));
  expect([new Set(answers), rounds]).toEqual([new Set([true]), 1]);
});
