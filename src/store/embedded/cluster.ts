import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, openSync } from 'node:fs';
import { chmod, mkdtemp, readFile, rename, rm, statfs } from 'node:fs/promises';
import { totalmem } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { readFileIfPresent } from '#runtime/files.js';
import { OperatorError } from '#runtime/operator-error.js';
import { checkLoadable, locateBinaries, majorVersion, type Binaries } from './binaries.js';
import { lendName, NAMELESS_USER_REMEDY, type Wrapping } from './nameless-user.js';
import { unprivilegedPrefix } from './unprivileged.js';

export const DATABASE_USER = 'enrollgate';
export const SOCKET_NAME = '.s.PGSQL.5432';

const MEGABYTE = 2 ** 20;
/** PostgreSQL cannot start without room for one more file of its log. */
const WAL_SEGMENT = 16 * MEGABYTE;

/** An eighth of the memory, from PostgreSQL's default up to what holds the indexes of a million certificates. */
function bufferMegabytes(): number {
  // Without a container's limit, Node gives zero, undefined or a huge number.
  const memory = Math.min(totalmem(), process.constrainedMemory() || Infinity);
  return Math.min(512, Math.max(128, Math.floor(memory / 8 / MEGABYTE)));
}

/** No TCP: the one socket lies in the cluster's own folder, which only its owner can enter. */
const SERVER_SETTINGS = [
  'listen_addresses=',
  'unix_socket_directories=.',
  'port=5432',
  'log_checkpoints=off',
  'log_min_error_statement=panic',
  'max_wal_size=2GB',
  `shared_buffers=${bufferMegabytes()}MB`,
  // It would grow with the buffers, and clearing it delays every start.
  'wal_buffers=4MB',
];

const INITDB_OPTIONS = ['-U', DATABASE_USER, '-A', 'trust', '-E', 'UTF8', '--locale=C', '--data-checksums'];

/** The files and the server process of the embedded PostgreSQL. */
export class Cluster {
  readonly folder: string;
  readonly logFile: string;

  constructor(private readonly dataFolder: string) {
    this.folder = join(dataFolder, 'postgres');
    this.logFile = join(dataFolder, 'postgres.log');
  }

  /** Built aside and renamed, so that neither a crash nor a second process meets half a cluster. */
  async createIfMissing(): Promise<void> {
    if (existsSync(join(this.folder, 'PG_VERSION'))) return;
    const draft = await mkdtemp(`${this.folder}-new-`);
    const passwdFile = `${draft}.passwd`;
    try {
      const wrapping = await lendName(await this.program('initdb'), passwdFile);
      const initdb = await this.spawn('initdb', draft, INITDB_OPTIONS, wrapping);
      const [code] = (await once(initdb, 'exit')) as [number | null];
      if (code !== 0) throw await this.failure('could not be created');
      await rename(draft, this.folder).catch((error: unknown) => {
        if (!existsSync(join(this.folder, 'PG_VERSION'))) throw error;
      });
    } finally {
      for (const path of [draft, passwdFile]) await rm(path, { recursive: true, force: true });
    }
  }

  /** PostgreSQL opens only the files of its own major version. */
  async checkVersion(): Promise<void> {
    const found = String(await readFileIfPresent(join(this.folder, 'PG_VERSION'))).trim();
    const own = await majorVersion();
    // A damaged file is for PostgreSQL to complain of.
    if (found === own || !/^\d[\d.]*$/.test(found)) return;
    throw new OperatorError(
      `The database in ${this.folder} is of PostgreSQL ${found}, and this release has PostgreSQL ${own}. ` +
        'Run "enrollgate backup" with the release that made it, and restore that into a new data folder. ' +
        `Or serve the folder with a PostgreSQL ${found} of your own, and set ENROLLGATE_DATABASE_URL.`,
    );
  }

  /** Of several servers started at once, PostgreSQL's own lock file lets one live. */
  async startServer(): Promise<ChildProcess> {
    await this.removeStaleLocks();
    // Kubernetes opens a volume's folders to its group, which PostgreSQL refuses. It will say so if this fails.
    await chmod(this.folder, 0o700).catch(() => undefined);
    const server = await this.spawn(
      'postgres',
      this.folder,
      SERVER_SETTINGS.flatMap((setting) => ['-c', setting]),
    );
    server.unref();
    return server;
  }

  async isRunning(): Promise<boolean> {
    return (await this.serverPid()) !== undefined;
  }

  /** A fast shutdown: open transactions roll back, and a checkpoint is written. */
  async stopServer(): Promise<void> {
    const pid = await this.serverPid();
    if (pid === undefined) return;
    process.kill(pid, 'SIGINT');
    while ((await this.serverPid()) === pid) await sleep(10);
  }

  async failure(what: string): Promise<OperatorError> {
    // Asked only now, since it costs every start a process.
    await checkLoadable(await this.program('pg_ctl'));
    const lines = (await readFile(this.logFile, 'utf8').catch(() => '')).trim().split('\n');
    const cause = lines.findLast((line) => /FATAL|PANIC|error|^initdb: could not/.test(line)) ?? lines.at(-1);
    const hint = await this.hintFor(cause ?? '');
    return new OperatorError(`The embedded PostgreSQL ${what}: ${cause ?? ''} (see ${this.logFile}).${hint}`);
  }

  /** The log cannot tell of a full disk, on which it lies itself. */
  private async hintFor(cause: string): Promise<string> {
    const { bavail, bsize } = await statfs(this.dataFolder);
    if (bavail * bsize < WAL_SEGMENT) return ` The disk of ${this.dataFolder} is full. Make room on it.`;
    return cause.includes('look up effective user') ? ` ${NAMELESS_USER_REMEDY}` : '';
  }

  private async program(name: string): Promise<string> {
    return join((await this.binaries()).folder, name);
  }

  private binaries(): Promise<Binaries> {
    return locateBinaries(join(this.dataFolder, 'postgres-lib'));
  }

  private async lockedPid(): Promise<number | undefined> {
    const pid = parseInt(String(await readFileIfPresent(join(this.folder, 'postmaster.pid'))), 10);
    return pid > 0 ? pid : undefined;
  }

  private async serverPid(): Promise<number | undefined> {
    const pid = await this.lockedPid();
    return pid !== undefined && (await isPostgres(pid)) ? pid : undefined;
  }

  /** After a reboot or in a new container, the lock may name an unrelated process, which PostgreSQL would respect. */
  private async removeStaleLocks(): Promise<void> {
    const pid = await this.lockedPid();
    if (pid === undefined || !isAlive(pid) || (await isPostgres(pid)) || (await this.lockedPid()) !== pid)
      return;
    for (const name of ['postmaster.pid', `${SOCKET_NAME}.lock`])
      await rm(join(this.folder, name), { force: true });
  }

  /** In a session of its own, so that Ctrl-C reaches the gateway, which stops the database last. */
  private async spawn(
    program: string,
    cluster: string,
    args: readonly string[],
    wrapping: Wrapping = {},
  ): Promise<ChildProcess> {
    const { folder, environment } = await this.binaries();
    const path = join(folder, program);
    const [command = path, ...rest] = [
      ...(wrapping.prefix ?? (await unprivilegedPrefix(cluster, path))),
      path,
      '-D',
      cluster,
      ...args,
    ];
    const log = openSync(this.logFile, 'a', 0o600);
    try {
      const child = spawn(command, rest, {
        cwd: '/',
        env: { ...environment, ...wrapping.environment },
        detached: true,
        stdio: ['ignore', log, log],
      });
      await once(child, 'spawn');
      return child;
    } catch (error) {
      await checkLoadable(path);
      throw error;
    } finally {
      closeSync(log);
    }
  }
}

function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

/** A zombie, which a container without an init process leaves, does not count. */
async function isPostgres(pid: number): Promise<boolean> {
  if (process.platform !== 'linux') return isAlive(pid);
  return /^\d+ \(postgres\) [^Z]/.test(await readFile(`/proc/${pid}/stat`, 'utf8').catch(() => ''));
}
