import { execFile, spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import pg from 'pg';

const BIN = resolve('bin/enrollgate.js');

export interface Token {
  readonly ref: string;
  readonly secret: string;
}

/** The real command on a fresh data folder, with default settings: embedded database, fsync, audit and log all on. */
export class Installation {
  readonly folder = mkdtempSync(join(tmpdir(), 'enrollgate-bench-'));
  port = 0;
  private server: ChildProcess | undefined;
  private readonly env = {
    PATH: process.env.PATH,
    ENROLLGATE_DATA: join(this.folder, 'data'),
    ...Object.fromEntries(
      ['HTTP', 'ADMIN', 'SOCKET', 'SMTP'].map((name) => [`ENROLLGATE_${name}_PORT`, '0']),
    ),
  };

  get pid(): number {
    return this.server?.pid ?? 0;
  }

  /** Resolves once the gateway is ready. BENCH_NODE_OPTIONS can turn on the profiler. */
  async start(): Promise<this> {
    const options = process.env.BENCH_NODE_OPTIONS?.split(' ') ?? [];
    const server = spawn(process.execPath, [...options, BIN, 'serve', '--json'], {
      env: this.env,
      stdio: ['ignore', 'pipe', 'ignore'],
    });
    this.server = server;
    const [printed] = (await once(server.stdout, 'data')) as [Buffer];
    const { endpoints } = JSON.parse(printed.toString()) as {
      endpoints: { name: string; address: string }[];
    };
    this.port = Number(new URL(endpoints.find(({ name }) => name === 'HTTP')?.address ?? '').port);
    return this;
  }

  async stop(): Promise<void> {
    if (this.server?.kill()) await once(this.server, 'exit');
    this.server = undefined;
  }

  async remove(): Promise<void> {
    await this.stop();
    rmSync(this.folder, { recursive: true, force: true });
  }

  async command<Result>(...args: string[]): Promise<Result> {
    const { stdout } = await promisify(execFile)(process.execPath, [BIN, ...args, '--json'], {
      env: this.env,
    });
    return JSON.parse(stdout) as Result;
  }

  sharedToken(): Promise<Token> {
    return this.command('tokens', 'create', '--uses', '10000000');
  }

  /** On a new connection: the server may close an idle one while the load is busy building requests. */
  async get(path: string): Promise<Buffer> {
    const response = await fetch(`http://127.0.0.1:${this.port}${path}`, {
      headers: { connection: 'close' },
    });
    return Buffer.from(await response.arrayBuffer());
  }

  async sql<Row extends pg.QueryResultRow>(query: string): Promise<Row[]> {
    const client = new pg.Client({
      host: join(this.folder, 'data/postgres'),
      port: 5432,
      user: 'enrollgate',
      database: 'postgres',
    });
    await client.connect();
    try {
      return (await client.query<Row>(query)).rows;
    } finally {
      await client.end();
    }
  }

  /** Of the server process: resident now, or at its highest. */
  megabytes(field: 'VmRSS' | 'VmHWM'): number {
    const status = readFileSync(`/proc/${this.pid}/status`, 'utf8');
    return (Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)?.[1]) * 1024) / 1e6;
  }
}

export async function withInstallation<Result>(
  work: (installation: Installation) => Promise<Result>,
): Promise<Result> {
  const installation = new Installation();
  try {
    return await work(await installation.start());
  } finally {
    await installation.remove();
  }
}
