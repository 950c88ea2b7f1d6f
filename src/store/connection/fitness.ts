// What is checked of a database once, before anything is stored in it.
import type { DataSource, QueryRunner } from 'typeorm';
import type { Log } from '#runtime/log.js';
import { OperatorError } from '#runtime/operator-error.js';
import type { Session } from './session.js';

const OLDEST_SERVER = 15;

interface Facts {
  readonly version: number;
  readonly encoding: string;
  readonly isInUse: boolean;
}

const FACTS = `SELECT current_setting('server_version_num')::int / 10000 AS version,
  current_setting('server_encoding') AS encoding, to_regclass('audit_head') IS NOT NULL AS "isInUse"`;

async function backendOf(runner: QueryRunner): Promise<number> {
  const [{ pid }] = await runner.manager.query<[{ pid: number }]>('SELECT pg_backend_pid() AS pid');
  return pid;
}

/**
 * A pooler does not tell its mode. One that lends out a server's session for a transaction at a time gives
 * two clients the same session if it takes the last one used, and one client several if it takes them in turn.
 */
async function sharesSessions(source: DataSource, first: QueryRunner): Promise<boolean> {
  const second = source.createQueryRunner();
  try {
    await second.connect();
    const own = await backendOf(first);
    if ((await backendOf(second)) === own) return true;
    for (let round = 0; round < 3; round++) if ((await backendOf(first)) !== own) return true;
    return false;
  } finally {
    await second.release();
  }
}

export async function checkFitness(runner: QueryRunner, log: Log): Promise<void> {
  const { isBehindPooler } = (await runner.connect()) as Session;
  if (isBehindPooler && (await sharesSessions(runner.dataSource, runner))) {
    throw new OperatorError(
      'The database is behind a pooler in transaction or statement mode, where sessions lose their settings and locks. Set pool_mode = session for this database, or connect directly.',
    );
  }
  const [{ version, encoding, isInUse }] = await runner.manager.query<[Facts]>(FACTS);
  if (version < OLDEST_SERVER) throw new OperatorError(`PostgreSQL ${OLDEST_SERVER} or later is needed.`);
  if (encoding === 'UTF8') return;
  const problem = `The database has the encoding ${encoding}, and names in certificates need UTF8.`;
  const remedy = 'one with "createdb --encoding UTF8 --template template0"';
  if (!isInUse) throw new OperatorError(`${problem} Make ${remedy}.`);
  // A CA that is in use must not stop over this, and must be able to move.
  log.alert(`${problem} Make a backup, and restore it into ${remedy}.`);
}
