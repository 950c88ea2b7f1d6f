// Debian's PostgreSQL and PgBouncer, on loopback, each until the test ends.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import pg from 'pg';
import { expect, onTestFinished } from 'vitest';
import { unprivilegedPrefix } from '#store/embedded/unprivileged.js';
import { freePort } from '../support/free-port.js';
import { PATIENCE } from '../support/mail.js';
import { Workspace } from '../support/workspace.js';

const VERSIONS = '/usr/lib/postgresql';
const programOf = (name: string) => `${VERSIONS}/${readdirSync(VERSIONS).sort().at(-1)}/bin/${name}`;

export const urlOf = (...peers: { port: number }[]) =>
  `postgres://enrollgate:secret@${peers.map(({ port }) => `127.0.0.1:${port}`).join()}/enrollgate`;

/** Neither program runs as root. */
async function launch(folder: string, program: string, ...args: string[]) {
  const [command, ...rest] = [...(await unprivilegedPrefix(folder, program)), program, ...args];
  const child = spawn(command, rest, { cwd: '/', env: { PATH: process.env.PATH }, stdio: 'pipe' });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (output += chunk));
  const exited = once(child, 'exit');
  const stop = async (signal: NodeJS.Signals) => {
    child.kill(signal);
    await exited;
  };
  return { exited, stop, output: () => output };
}

export class Postgres {
  port = 0;
  private readonly work = new Workspace();
  private readonly folder = this.work.path('cluster');
  private server: Awaited<ReturnType<typeof launch>>;

  /** With a role that is no superuser, and its database, as docs/database.md has them made. */
  static async primary() {
    const primary = new Postgres();
    await primary.create('initdb', '-U', 'postgres', '--auth=trust', '--locale=C', '--no-sync');
    writeFileSync(
      `${primary.folder}/pg_hba.conf`,
      'host all,replication postgres 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n',
    );
    await primary.work.openssl(
      ...['req', '-x509', '-newkey', 'rsa:2048', '-noenc', '-subj', '/CN=database'],
      ...[
        '-addext',
        'subjectAltName=IP:127.0.0.1',
        '-keyout',
        'cluster/server.key',
        '-out',
        'cluster/server.crt',
      ],
    );
    await primary.start();
    await primary.sql(`CREATE ROLE enrollgate LOGIN PASSWORD 'secret'`);
    await primary.sql(`CREATE DATABASE enrollgate OWNER enrollgate ENCODING UTF8 TEMPLATE template0`);
    return primary;
  }

  /** The end of a URL that insists on TLS. A standby has the same certificate. */
  get overTls() {
    return `?sslmode=verify-full&sslrootcert=${this.folder}/server.crt`;
  }

  /** One that every commit waits for. */
  async addStandby() {
    const standby = new Postgres();
    const source = ['-h', '127.0.0.1', '-p', String(this.port), '-U', 'postgres'];
    await standby.create(
      'pg_basebackup',
      ...source,
      '--write-recovery-conf',
      '--checkpoint=fast',
      '--no-sync',
    );
    await standby.start();
    await this.sql(`ALTER SYSTEM SET synchronous_standby_names = '*'`);
    await this.sql('SELECT pg_reload_conf()');
    const state = () => this.sql('SELECT sync_state FROM pg_stat_replication');
    await expect.poll(state, PATIENCE).toEqual([{ sync_state: 'sync' }]);
    return standby;
  }

  async start() {
    this.port ||= await freePort();
    const settings = [
      `port=${this.port}`,
      'listen_addresses=127.0.0.1',
      'unix_socket_directories=',
      'fsync=off',
      'ssl=on',
    ];
    const args = ['-D', this.folder, ...settings.flatMap((setting) => ['-c', setting])];
    const server = (this.server = await launch(this.folder, programOf('postgres'), ...args));
    onTestFinished(() => server.stop('SIGQUIT'));
    await expect.poll(server.output, PATIENCE).toMatch(/ready to accept/);
  }

  /** At once, as in a crash. */
  crash() {
    return this.server.stop('SIGQUIT');
  }

  async promote() {
    expect(await this.sql('SELECT pg_promote()')).toEqual([{ pg_promote: true }]);
  }

  async sql(query: string) {
    const client = new pg.Client({ host: '127.0.0.1', port: this.port, user: 'postgres' });
    await client.connect();
    return (await client.query(query).finally(() => client.end())).rows;
  }

  private async create(program: string, ...args: string[]) {
    mkdirSync(this.folder, { mode: 0o700 });
    const { exited, output } = await launch(this.folder, programOf(program), '-D', this.folder, ...args);
    expect((await exited)[0], output()).toBe(0);
  }
}

/** Whatever `settings` does not name is as PgBouncer comes. */
export async function startPgBouncer(server: { port: number }, ...settings: string[]) {
  const [work, port] = [new Workspace(), await freePort()];
  const config = work.write(
    `[databases]
enrollgate = host=127.0.0.1 port=${server.port}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = ${work.write('"enrollgate" "secret"\n')}
${settings.join('\n')}
`,
  );
  const { stop, output } = await launch(work.folder, '/usr/sbin/pgbouncer', config);
  onTestFinished(() => stop('SIGKILL'));
  await expect.poll(output, PATIENCE).toContain('process up');
  return { port };
}
