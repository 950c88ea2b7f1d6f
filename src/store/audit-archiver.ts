import { existsSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { resolve } from 'node:path';
import { Injectable } from '@nestjs/common';
import { Clock } from '#runtime/clock.js';
import { cannotWrite, createFileOnce } from '#runtime/files.js';
import { OperatorError } from '#runtime/operator-error.js';
import { checkArchive, encodeArchive } from './audit-archive-file.js';
import type { Link, Stretch } from './audit-chain.js';
import { ARCHIVED, AuditTrail, lastArchived, readRecords } from './audit-trail.js';
import { Database } from './database.js';
import { Ledger } from './ledger.js';
import { Vault } from './vault.js';

const ROWS_PER_DELETE = 2000;

/** Where to look for a record that the gateway itself goes by, whether or not it has been archived. */
export const LASTING_RECORDS = '(TABLE audit UNION ALL TABLE audit_excerpts) audit';

/** Those records: what stops the replay of a revocation passphrase, and what tells who barred a key. */
const IS_LASTING = `action = 'revocation-secret.set' OR (at, target) IN (
  SELECT reported_at, serial FROM compromised_keys JOIN certificates USING (key_identity))`;

const DELETE_NEWEST = `
  WITH gone AS (
    DELETE FROM audit WHERE id <= $1 AND id > (SELECT max(id) FROM audit WHERE id <= $1) - ${ROWS_PER_DELETE} RETURNING *
  )
  INSERT INTO audit_excerpts SELECT * FROM gone WHERE ${IS_LASTING} ON CONFLICT DO NOTHING`;

/** A record from the future was written under a wrong clock. It does not end the stretch, as any other young one does. */
const END_OF_STRETCH = `
  SELECT max(id) AS last FROM audit WHERE id > $1 AND id <= $2 AND at < $3
  AND id < coalesce((SELECT min(id) FROM audit WHERE id > $1 AND at BETWEEN $3 AND $4), $2 + 1)`;

export interface Archive {
  readonly file: string;
  readonly records: number;
  readonly first: number;
  readonly last: number;
}

const exists = (path: string): OperatorError => new OperatorError(`${path} exists already. Name a new file.`);

/** Moves the start of the audit trail to a file. */
@Injectable()
export class AuditArchiver {
  constructor(
    private readonly database: Database,
    private readonly vault: Vault,
    private readonly ledger: Ledger,
    private readonly trail: AuditTrail,
    private readonly clock: Clock,
  ) {}

  /** Undefined, and no file, where no record is that old. */
  async archive(actor: string, path: string, before: Date): Promise<Archive | undefined> {
    if (existsSync(path)) throw exists(path);
    // All of the trail, since it takes a later record to prove where it begins.
    const { from, to: head } = await this.trail.check();
    await this.deleteUpTo(from.sequence); // What an interrupted run has left.
    const [{ last }] = await this.database.manager.query<[{ last: number | null }]>(END_OF_STRETCH, [
      from.sequence,
      head.sequence,
      before,
      this.clock.now(),
    ]);
    if (last === null) return undefined;

    await this.trail.awaitFollowers();
    await this.record(actor, path, await this.save(path, from, last));
    await this.deleteUpTo(last);
    return { file: path, records: last - from.sequence, first: from.sequence + 1, last };
  }

  /** Leaves a file that is whole, on disk and read back, or none. */
  private async save(path: string, from: Link, last: number): Promise<Stretch> {
    const content = encodeArchive(this.vault, from, readRecords(this.database.manager, from.sequence, last));
    const isNew = await createFileOnce(path, content).catch((error: unknown) => {
      throw cannotWrite(path, error);
    });
    if (!isNew) throw exists(path);
    try {
      const saved = await checkArchive(this.vault, path);
      if (saved.from.mac.equals(from.mac) && saved.to.sequence === last) return saved;
      throw new OperatorError('The audit trail changed while it was being archived. Nothing was archived.');
    } catch (error) {
      await rm(path, { force: true });
      throw error;
    }
  }

  /** With this commit the stretch is archived. Where the commit itself fails it may have happened, so the file stays. */
  private async record(actor: string, path: string, { from, to }: Stretch): Promise<void> {
    const details = {
      first: from.sequence + 1,
      previousMac: from.mac.toString('hex'),
      last: to.sequence,
      lastMac: to.mac.toString('hex'),
    };
    const isFirst = await this.ledger.write(async (change) => {
      if ((await lastArchived(change.manager)).to.sequence !== from.sequence) return false;
      change.audit({ actor, action: ARCHIVED, target: resolve(path), details });
      return true;
    });
    if (isFirst) return;
    await rm(path, { force: true });
    throw new OperatorError('Someone else has archived these records in the meantime. Nothing was archived.');
  }

  /** In small steps and without the ledger's lock, since nothing reads these rows any more. */
  private async deleteUpTo(last: number): Promise<void> {
    const { manager } = this.database;
    const newest = 'SELECT FROM audit WHERE id <= $1 ORDER BY id DESC LIMIT 1';
    while ((await manager.query<unknown[]>(newest, [last])).length > 0)
      await manager.query(DELETE_NEWEST, [last]);
  }
}
