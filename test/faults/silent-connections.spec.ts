// Connections that neither answer nor fail, as after a failover or when a firewall forgets them.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Database } from '#store/database.js';
import { readAnswer, sendCmp } from '../support/cmp-messages.js';
import { PATIENCE } from '../support/mail.js';
import { SpoolUser } from '../support/spool-user.js';
import { DatabaseLink } from './database-link.js';
import { Fleet } from './fleet.js';
import {
  connectTo,
  newRequest,
  openInstallation,
  readiness,
  readinessAfterFault,
  serve,
} from './installation.js';
import { expectInvariants, Released } from './invariants.js';

/** The server goes through the link, and the operator does not. */
async function serveThroughLink() {
  const link = new DatabaseLink();
  onTestFinished(() => link.close());
  const gateway = await openInstallation();
  const { pathname } = new URL(gateway.env.ENROLLGATE_DATABASE_URL);
  const url = `postgres://enrollgate@${await link.listen()}${pathname}`;
  const server = await serve(gateway, { ENROLLGATE_DATABASE_URL: url });
  return { link, gateway, server, token: await gateway.token({ uses: 100_000 }) };
}

describe('while new connections work', () => {
  it.each([
    ['goes silent', false],
    ['is reset without the server noticing', true],
  ])('enrollment goes on after the connection that holds the ledger %s', async (_, reset) => {
    const { link, gateway, server, token } = await serveThroughLink();
    const fleet = new Fleet(token, () => server.url);
    await fleet.makesProgress(server.log);
    await link.silenceAfter('certificate.issued', { reset });
    await fleet.makesProgress(server.log);
    await fleet.stop();
    expect(fleet.setbacks).toEqual({ broken: 0, later: expect.toSatisfy((count) => count > 0) });
    await expect.poll(() => readiness(gateway), PATIENCE).toBe(200);
    await expect.poll(() => server.logged('a database connection was given up'), PATIENCE).not.toEqual([]);
    await expectInvariants(gateway, fleet.released);
    expect(await server.stop()).toBe(0);
  });

  it('the spool is worked again after the connection that holds its lock goes silent', async () => {
    const { link, gateway, token } = await serveThroughLink();
    const [spool, released, message] = [new SpoolUser(gateway), new Released(), await newRequest(token)];
    const silenced = link.silenceAfter('pg_try_advisory');
    spool.drop('a.pki', message);
    await silenced;
    released.add(message, readAnswer(await spool.read('out/a.pki')).certificate);
    expect([released.certificates.length, spool.list('failed')]).toEqual([1, []]);
    await expectInvariants(gateway, released);
  });
});

it('a start passes over a host of the URL that does not answer', async () => {
  const [silent, working] = [new DatabaseLink(), new DatabaseLink()];
  onTestFinished(() => [silent, working].forEach((link) => link.close()));
  silent.freeze();
  const url = (await working.open()).replace('@', `@${await silent.listen()},`);
  const gateway = await openInstallation({ ENROLLGATE_DATABASE_URL: url });
  expect(await gateway.sql('SELECT FROM issuers')).toHaveLength(2);
});

it('a long statement, a long wait for a lock and a transaction that rests are not cut off', async () => {
  const gateway = await openInstallation();
  const { manager } = gateway.get(Database);
  const other = await connectTo(gateway.env.ENROLLGATE_DATABASE_URL);
  await other.query('BEGIN; SELECT FROM audit_head FOR UPDATE');
  const outcomes = await Promise.allSettled([
    gateway.sql('SELECT pg_sleep(20)').finally(() => other.query('COMMIT')),
    gateway.token(),
    manager.transaction((inside) => sleep(20_000).then(() => inside.query('SELECT 1'))),
  ]);
  expect(outcomes).toMatchObject(Array(3).fill({ status: 'fulfilled' }));
});

describe('SIGTERM ends the process, and a client that waits is told to try later', () => {
  it.each(['the whole database is silent', 'the ledger is locked'])('while %s', async (fault) => {
    const { link, gateway, server, token } = await serveThroughLink();
    expect((await sendCmp(gateway, newRequest(token))).status).toBe(0);
    if (fault.includes('silent')) link.freeze();
    else
      await (
        await connectTo(gateway.env.ENROLLGATE_DATABASE_URL)
      ).query('BEGIN; SELECT FROM audit_head FOR UPDATE');
    const answer = sendCmp(gateway, await newRequest(token));
    expect(await readinessAfterFault(gateway)).toBe(503);
    expect(await server.stop()).toBe(0);
    expect((await answer).failures).toEqual(['systemUnavail']);
  });
});
