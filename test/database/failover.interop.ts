// A primary with a synchronous standby, under load.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, onTestFinished } from 'vitest';
import { DatabaseLink } from '../faults/database-link.js';
import { Fleet } from '../faults/fleet.js';
import { openInstallation, readiness, readinessAfterFault, serve } from '../faults/installation.js';
import { expectInvariants } from '../faults/invariants.js';
import { PATIENCE } from '../support/mail.js';
import { Postgres, urlOf } from './peers.js';

/** An address that can be moved from one server to another. */
async function addressOf(server: Postgres) {
  const link = new DatabaseLink();
  onTestFinished(() => link.close());
  link.pointAt(server.port);
  return { link, port: Number((await link.listen()).split(':')[1]) };
}

async function underLoad(url: string) {
  const gateway = await openInstallation({ ENROLLGATE_DATABASE_URL: url });
  const token = await gateway.token({ uses: 100_000 });
  await gateway.stop();
  const server = await serve(gateway);
  const fleet = new Fleet(token, () => server.url);
  await fleet.makesProgress(server.log);

  async function expectRecovery() {
    await fleet.makesProgress(server.log);
    await expect.poll(() => readiness(gateway), PATIENCE).toBe(200);
    // Some may still wait on a connection from before, while the others get on.
    await fleet.finishesPresentRequests();
    const { later } = fleet.setbacks;
    for (let round = 0; round < 5; round++) await fleet.makesProgress(server.log);
    await fleet.stop();
    expect(fleet.setbacks, server.log()).toEqual({ broken: 0, later });
    await expectInvariants(await gateway.open(), fleet.released);
    expect(await server.stop()).toBe(0);
  }
  return { gateway, server, fleet, expectRecovery };
}

async function pair() {
  const primary = await Postgres.primary();
  return [primary, await primary.addStandby()];
}

describe('no certificate is lost or issued twice', { timeout: 120_000 }, () => {
  it('when the primary falls silent under TLS, and its address moves to the promoted standby', async () => {
    const [primary, standby] = await pair();
    const address = await addressOf(primary);
    const { expectRecovery } = await underLoad(urlOf(address) + primary.overTls);
    address.link.silence();
    address.link.pointAt(standby.port);
    await primary.crash();
    await standby.promote();
    await expectRecovery();
  });

  it('when the URL names both servers, the standby first, and the primary crashes', async () => {
    const [primary, standby] = await pair();
    const { gateway, server, expectRecovery } = await underLoad(urlOf(standby, primary) + primary.overTls);
    await primary.crash();
    expect(await readinessAfterFault(gateway)).toBe(503);
    await expect
      .poll(server.log, PATIENCE)
      .toMatch(/no host is the primary: .*ECONNREFUSED.*is a read-only standby/);
    await standby.promote();
    await expectRecovery();
    expect(server.logged('the database has another primary')).toMatchObject([
      { server: `127.0.0.1:${standby.port}` },
    ]);
  });

  it('when the URL names both servers, and the primary answers nobody any more', async () => {
    const [primary, standby] = await pair();
    const address = await addressOf(primary);
    const { expectRecovery } = await underLoad(urlOf(address, standby));
    address.link.freeze();
    await primary.crash();
    await standby.promote();
    await expectRecovery();
  });

  it('when the address leads to the standby for three seconds', async () => {
    const [primary, standby] = await pair();
    const address = await addressOf(primary);
    const { gateway, expectRecovery } = await underLoad(urlOf(address));
    address.link.pointAt(standby.port);
    address.link.cut();
    address.link.mend();
    await sleep(3000);
    expect(await readiness(gateway)).toBe(503);
    address.link.pointAt(primary.port);
    await expectRecovery();
    expect(await standby.sql(`SELECT FROM pg_stat_activity WHERE usename = 'enrollgate'`)).toEqual([]);
  });

  it('when commits wait for a standby that is away, and none is released meanwhile', async () => {
    const [primary, standby] = await pair();
    const { gateway, server, fleet, expectRecovery } = await underLoad(urlOf(primary));
    await standby.crash();
    expect(await readinessAfterFault(gateway)).toBe(503);
    await expect.poll(server.log, PATIENCE).toContain('waits for a synchronous standby');
    const released = fleet.released.byRequest.size;
    await sleep(8000);
    expect([fleet.released.byRequest.size, server.logged('a database connection was given up')]).toEqual([
      released,
      [],
    ]);
    await standby.start();
    await expectRecovery();
  });
});

it('a server starts and a command reads while commits wait for a standby', async () => {
  const [primary, standby] = await pair();
  const gateway = await openInstallation({
    ENROLLGATE_DATABASE_URL: urlOf(primary),
    ENROLLGATE_PUBLIC_URL: 'http://127.0.0.1',
  });
  await gateway.start();
  await gateway.crlText();
  await gateway.sql(`UPDATE clock SET read_at = read_at - interval '1 hour'`);
  await gateway.stop();
  await standby.crash();
  expect(await gateway.cliJson('certs', 'list')).toEqual([]);
  const server = await serve(gateway);
  expect(await readiness(gateway)).toBe(503);
  await gateway.crlText();
  expect(await server.stop()).toBe(0);
}, 120_000);

it('a command refuses a standby by name', async () => {
  const [, standby] = await pair();
  await expect(openInstallation({ ENROLLGATE_DATABASE_URL: urlOf(standby) })).rejects.toThrow(
    `the server at 127.0.0.1:${standby.port} is a read-only standby.`,
  );
});
