import { resolve } from 'node:path';
import { Injectable } from '@nestjs/common';
import { Clock, SECOND } from '#runtime/clock.js';
import { Log } from '#runtime/log.js';
import { messageOf } from '#runtime/operator-error.js';
import { within } from '#runtime/within.js';
import { Database } from '#store/database.js';
import { Ledger } from '#store/ledger.js';
import { Vault } from '#store/vault.js';
import { readBackupFile, writeBackupFile, type Manifest } from './backup-file.js';
import { dumpDatabase } from './dump.js';

const PATIENCE = 15 * SECOND;

export interface BackupSummary {
  readonly manifest: Manifest;
  /** By table. */
  readonly rows: Readonly<Record<string, number>>;
}

/** Reads the whole file, and throws unless it is authentic and complete. */
export async function checkBackup(path: string, vault: Vault): Promise<BackupSummary> {
  let manifest: Manifest | undefined;
  const rows: Record<string, number> = {};
  for await (const frame of readBackupFile(path, vault)) {
    if (frame.kind === 'manifest') manifest = frame;
    if (frame.kind === 'rows') rows[frame.table] = (rows[frame.table] ?? 0) + frame.rows.length;
  }
  if (!manifest) throw new Error(`${path} has no manifest.`);
  return { manifest, rows };
}

@Injectable()
export class Backups {
  constructor(
    private readonly database: Database,
    private readonly vault: Vault,
    private readonly ledger: Ledger,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  /** The file is read back before the backup counts as made. */
  async create(actor: string, path: string): Promise<BackupSummary> {
    await this.database.manager.transaction('REPEATABLE READ', (manager) =>
      writeBackupFile(path, this.vault, dumpDatabase(manager, this.clock.now())),
    );
    const summary = await checkBackup(path, this.vault);
    // The day on which nothing can be committed is when a backup is wanted most.
    const recorded = this.record(actor, 'backup.created', path, summary);
    await within(PATIENCE, recorded, 'The database does not finish a commit.').catch((error: unknown) =>
      this.log.alert(`The backup is complete, but the audit trail may not show it. ${messageOf(error)}`),
    );
    return summary;
  }

  record(
    actor: string,
    action: 'backup.created' | 'backup.restored',
    path: string,
    summary: BackupSummary,
  ): Promise<void> {
    const details = { createdAt: summary.manifest.createdAt, auditRecords: summary.rows.audit };
    return this.ledger.write((change) => change.audit({ actor, action, target: resolve(path), details }));
  }
}
