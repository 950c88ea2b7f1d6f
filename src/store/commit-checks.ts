import { Injectable } from '@nestjs/common';
import { SECOND } from '#runtime/clock.js';
import { codeOf, OperatorError } from '#runtime/operator-error.js';
import { Readiness } from '#runtime/readiness.js';
import { Database } from './database.js';
import { AuditHeadRow } from './entities/installation.js';
import { SqlState } from './errors.js';
import { checkHead } from './ledger.js';
import { selectRows, together } from './rows.js';
import { Vault } from './vault.js';

const FULL_FOR = 3 * SECOND;

/**
 * A full disk lets small changes pass, since they fit into pages that exist. These 128 kB do not fit into memory, and so
 * need a new file beside the tables. One message is one transaction, to which the settings are confined.
 */
const NEEDS_ROOM = `SELECT set_config('work_mem', '64kB', true), set_config('temp_tablespaces', '', true);
  SELECT count(*) FROM unnest(array_fill(repeat('x', 1024), ARRAY[128]))`;

/** The weakest row lock holds up no change. It is logged like one, so its commit waits for the disk and the standbys. */
const NEEDS_COMMIT = 'SELECT FROM installation FOR KEY SHARE';

/** Fails where a right is missing, and waits where a table is locked, as by CREATE INDEX. */
const NEEDS_TABLES = ['certificates', 'requests', 'audit', 'deliveries']
  .map((table) => `INSERT INTO ${table} SELECT * FROM ${table} WHERE false`)
  .join('; ');

const LEDGER_HOLDERS = `SELECT pid, (pg_blocking_pids(pid))[1] AS blocker
  FROM pg_locks JOIN audit_head ON transactionid = audit_head.xmax WHERE mode = 'ExclusiveLock' AND granted`;

interface Holder {
  readonly pid: number;
  readonly blocker: number | null;
}

/** A holder that itself waits for a table is not the one to blame. */
function describeLock(holder: Holder | undefined): string {
  if (!holder) return 'A table is locked by another session.';
  return holder.blocker
    ? `A table is locked by the PostgreSQL process ${holder.blocker}.`
    : `The ledger is locked by the PostgreSQL process ${holder.pid}.`;
}

/** What the commit of a certificate needs of the database, tried without changing anything. */
@Injectable()
export class CommitChecks {
  constructor(
    readiness: Readiness,
    private readonly database: Database,
    private readonly vault: Vault,
  ) {
    readiness.add('database', () => this.checkRoom(), 'The database does not answer.');
    readiness.add(
      'commit',
      () => database.manager.query(NEEDS_COMMIT),
      'The database does not finish a commit. It waits for a synchronous standby, or for its disk.',
    );
    readiness.add('ledger', () => this.checkLedger(), 'The ledger is locked, or the database is very slow.');
  }

  private async checkRoom(): Promise<void> {
    const isFull = await this.database.manager.query(NEEDS_ROOM).then(
      () => false,
      (error: unknown) => {
        const code = codeOf(error);
        if (code !== SqlState.diskFull && code !== SqlState.configurationLimitExceeded) throw error;
        // The other is temp_file_limit, which says nothing about the disk.
        return code === SqlState.diskFull;
      },
    );
    // A quota or a tablespace may run out while there is room for that file.
    if (isFull || performance.now() - this.database.lastFullAt < FULL_FOR)
      throw new OperatorError('The disk of the database is full.');
  }

  private async checkLedger(): Promise<void> {
    const { manager } = this.database;
    const runner = manager.dataSource.createQueryRunner();
    try {
      await runner.connect();
      // In one round trip, so that the lock is free again at once.
      const [, [head]] = await together([
        runner.query(`BEGIN; SET LOCAL lock_timeout = '3s'; ${NEEDS_TABLES}`),
        selectRows(runner.manager, AuditHeadRow, 'FOR UPDATE'),
        runner.query('ROLLBACK'),
      ]);
      checkHead(this.vault, head);
    } catch (error) {
      if (codeOf(error) !== SqlState.lockNotAvailable) throw error;
      const [holder] = await runner.manager.query<Holder[]>(LEDGER_HOLDERS);
      throw new OperatorError(describeLock(holder));
    } finally {
      await runner.release();
    }
  }
}
