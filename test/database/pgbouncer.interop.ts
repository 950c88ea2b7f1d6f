import { describe, expect, it, onTestFinished } from 'vitest';
import { DatabaseLink } from '../faults/database-link.js';
import { Fleet } from '../faults/fleet.js';
import { connectTo, openInstallation, readiness, serve } from '../faults/installation.js';
import { expectInvariants } from '../faults/invariants.js';
import { Postgres, startPgBouncer, urlOf } from './peers.js';

describe('behind PgBouncer as it comes, in session mode', { timeout: 120_000 }, () => {
  it('the gateway sets itself up, serves through two restarts, and makes a backup', async () => {
    const bouncer = await startPgBouncer(await Postgres.primary());
    const gateway = await openInstallation({ ENROLLGATE_DATABASE_URL: urlOf(bouncer) });
    let server = await serve(gateway);
    const fleet = new Fleet(await gateway.token({ uses: 100_000 }), () => server.url);
    // Each start gets sessions of the server that the one before has used.
    for (const signal of ['SIGTERM', 'SIGKILL'] as const) {
      await fleet.makesProgress(server.log);
      await server.stop(signal);
      server = await serve(gateway);
    }
    await fleet.makesProgress(server.log);
    await fleet.stop();
    expect([await readiness(gateway), server.log()]).toEqual([200, '']);
    await gateway.cliJson('backup', gateway.work.fresh('backup'));
    await expectInvariants(gateway, fleet.released);
  });

  it('a long statement goes on, and connections to the server that go silent are replaced', async () => {
    const [primary, link] = [await Postgres.primary(), new DatabaseLink()];
    onTestFinished(() => link.close());
    link.pointAt(primary.port);
    const bouncer = await startPgBouncer(
      { port: Number((await link.listen()).split(':')[1]) },
      'default_pool_size = 50',
    );
    const gateway = await openInstallation({ ENROLLGATE_DATABASE_URL: urlOf(bouncer) });
    await gateway.sql('SELECT pg_sleep(9)');
    const server = await serve(gateway);
    const fleet = new Fleet(await gateway.token({ uses: 100_000 }), () => server.url);
    await gateway.stop();
    await fleet.makesProgress(server.log);
    await link.silenceAfter('certificate.issued');
    await fleet.makesProgress(server.log);
    await fleet.stop();
    gateway.env.ENROLLGATE_DATABASE_URL = urlOf(primary);
    await expectInvariants(await gateway.open(), fleet.released);
  });
});

it('a pooler in any other mode is refused at every start, before anything is stored', async () => {
  const primary = await Postgres.primary();
  for (const settings of [
    ['pool_mode = transaction'],
    ['pool_mode = transaction', 'default_pool_size = 1'],
    ['pool_mode = transaction', 'server_round_robin = 1', 'min_pool_size = 4'],
    ['pool_mode = transaction', 'server_reset_query_always = 1'],
    ['pool_mode = statement'],
  ]) {
    const url = urlOf(await startPgBouncer(primary, ...settings));
    for (let start = 0; start < 5; start++) {
      const opening = openInstallation({ ENROLLGATE_DATABASE_URL: url });
      await expect(opening, String(settings)).rejects.toThrow('Set pool_mode = session');
    }
  }
  const direct = await connectTo(urlOf(primary));
  expect((await direct.query(`SELECT FROM pg_tables WHERE schemaname = 'public'`)).rows).toEqual([]);
});
