import { appendFile, mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { TestProject } from 'vitest/node';
import { Log } from '#runtime/log.js';
import { Cluster } from '#store/embedded/cluster.js';
import { EmbeddedPostgres } from '#store/embedded/embedded-postgres.js';

declare module 'vitest' {
  interface ProvidedContext {
    scratch: string;
    postgresSocket: string;
  }
}

/** One real PostgreSQL for the whole run, in which each gateway gets a database of its own. */
export default async function setUp(project: TestProject) {
  const scratch = await mkdtemp(join(tmpdir(), 'enrollgate-test-'));
  await new Cluster(scratch).createIfMissing();
  // Many gateways share it, and nobody kills it. The tests that do kill a database have one with the usual settings.
  await appendFile(join(scratch, 'postgres/postgresql.auto.conf'), 'max_connections = 400\nfsync = off\n');
  const postgres = await EmbeddedPostgres.acquire(scratch, new Log('error'));
  project.provide('scratch', scratch);
  project.provide('postgresSocket', postgres.connection.host);
  return async () => {
    await postgres.release();
    await rm(scratch, { recursive: true, force: true });
  };
}
