import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { MODERN_KEY_TYPES, WEAK_ALGORITHMS } from '#enrollment/profiles/profile.js';
import { oid } from '#pki/asn1/der.js';
import { signatureOidsWith } from '#pki/crypto/signature-algorithm.js';
import { SECOND } from '#runtime/clock.js';
import { Scheduler } from '#runtime/scheduler.js';
import { AuditTrail } from '#store/audit-trail.js';
import { Database } from '#store/database.js';
import { INDEX_TERMS, COUNT_CERTIFICATES, COUNT_REQUESTS } from './counts-sql.js';

const RECORDS_PER_STEP = 5000;
const WEAK_SIGNATURES = signatureOidsWith(WEAK_ALGORITHMS).map((id) => oid(id));
const USUAL_KEYS = [
  ...MODERN_KEY_TYPES,
  ...[512, 768, 1024, 2048, 3072, 4096].map((bits) => `rsa-${bits}`),
  ...['dsa-1024', 'dsa-2048', 'dh-1024', 'dh-2048'],
];

/** By index even where a table has outgrown its statistics. What a crash loses is done again, so no commit waits for the disk. */
const TUNING = ['enable_seqscan = off', 'jit = off', `work_mem = '32MB'`, 'synchronous_commit = off'];

/**
 * Keeps the counts and the search terms that spare the report and the console a scan of every certificate.
 * It follows the audit trail, which numbers every change in the order of commit, so enrollment does nothing for it.
 */
@Injectable()
export class ReportCounts {
  private running: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly database: Database,
    trail: AuditTrail,
    scheduler: Scheduler,
  ) {
    trail.addFollower((stopping) => this.catchUp(stopping));
    scheduler.every(5 * SECOND, 'tally', (stopping) => this.catchUp(stopping));
  }

  /** Takes in every change committed before the call. Callers queue here, so that they hold one connection. */
  catchUp(stopping?: AbortSignal): Promise<void> {
    const run = this.running.then(async () => {
      const { manager } = this.database;
      const [{ head, position }] = await manager.query<[{ head: number; position: number }]>(
        'SELECT sequence AS head, coalesce((SELECT sequence FROM tally_position), 0) AS position FROM audit_head',
      );
      let reached = position;
      while (reached < head && !stopping?.aborted)
        reached = await manager.transaction((inside) => this.step(inside, head));
    });
    this.running = run.catch(() => undefined);
    return run;
  }

  private async step(manager: EntityManager, head: number): Promise<number> {
    await manager.query(TUNING.map((setting) => `SET LOCAL ${setting}`).join('; '));
    // Locks the position against other instances.
    const [{ sequence: from }] = await manager.query<[{ sequence: number }]>(
      'INSERT INTO tally_position VALUES (true, 0) ON CONFLICT (id) DO UPDATE SET id = true RETURNING sequence',
    );
    if (from >= head) return from;
    const to = Math.min(head, from + RECORDS_PER_STEP);
    await manager.query(COUNT_CERTIFICATES, [from, to, WEAK_ALGORITHMS, WEAK_SIGNATURES]);
    await manager.query(COUNT_REQUESTS, [from, to, WEAK_ALGORITHMS, WEAK_SIGNATURES, USUAL_KEYS]);
    await manager.query(INDEX_TERMS, [from, to]);
    await manager.query('UPDATE tally_position SET sequence = $1', [to]);
    return to;
  }
}
