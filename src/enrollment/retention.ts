import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import { HOUR, later } from '#runtime/clock.js';
import { Scheduler } from '#runtime/scheduler.js';
import { AuditTrail } from '#store/audit-trail.js';
import { ClockWatch } from '#store/clock-watch.js';
import { Database } from '#store/database.js';
import { Ledger, type Change } from '#store/ledger.js';
import { OPEN } from './issuance/waiting-quota.js';

const ROWS_PER_STEP = 500;

/** Payloads are sealed, but a delivery that is about a request has its id in the description. */
const OWED = `SELECT (regexp_matches(description, '[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}', 'g'))[1] FROM deliveries`;

/**
 * A refused request has a certificate where an upstream CA issued all the same, and is asked about as long as
 * the rest of its transaction goes on. Nothing comes to need a request that is not needed now, so this takes no lock.
 */
const NO_LONGER_NEEDED = `
  SELECT id FROM requests r WHERE status = 'refused' AND updated_at < $1 AND ($2::uuid IS NULL OR id > $2)
  AND NOT EXISTS (SELECT FROM certificates WHERE request_id = r.id)
  AND NOT EXISTS (
    SELECT FROM requests part WHERE transaction_id = r.transaction_id AND opening = r.opening
    AND (status IN ${OPEN} OR (SELECT status FROM certificates WHERE id = part.certificate_id) = 'unconfirmed'))
  AND NOT EXISTS (SELECT FROM (${OWED}) owed (id) WHERE owed.id = r.id::text)
  ORDER BY id LIMIT ${ROWS_PER_STEP}`;

const PRUNE = `
  WITH gone AS (DELETE FROM requests WHERE id = ANY($1) RETURNING *),
  settled AS (DELETE FROM unsettled WHERE id = ANY($1)),
  marked AS (
    INSERT INTO pruned_requests SELECT fingerprint, id, kind, reason, updated_at FROM gone WHERE fingerprint IS NOT NULL
    ON CONFLICT (fingerprint) DO UPDATE
    SET (id, kind, reason, refused_at) = (excluded.id, excluded.kind, excluded.reason, excluded.refused_at)
  )
  SELECT id FROM gone ORDER BY id`;

async function remove(change: Change, ids: readonly string[], refusedBefore: Date): Promise<void> {
  const gone = await change.manager.query<{ id: string }[]>(PRUNE, [ids]);
  if (gone.length === 0) return; // Another instance was first.
  change.audit({
    actor: 'gateway',
    action: 'requests.pruned',
    target: refusedBefore.toISOString(),
    details: { count: gone.length, first: gone[0]?.id, last: gone.at(-1)?.id },
  });
}

/** Deletes refused requests once they are older than the operator wants to keep them. A lapsed request is a refused one. */
@Injectable()
export class Retention {
  constructor(
    private readonly database: Database,
    private readonly ledger: Ledger,
    private readonly trail: AuditTrail,
    private readonly clockWatch: ClockWatch,
    private readonly settings: Settings,
    scheduler: Scheduler,
  ) {
    scheduler.every(HOUR, 'retention', (stopping) => this.prune(stopping));
  }

  async prune(stopping?: AbortSignal): Promise<void> {
    const keepFor = this.settings.values.retention.refusedRequests;
    if (keepFor === undefined) return;
    const refusedBefore = later((await this.clockWatch.time()).certain, -keepFor);
    let after: string | undefined;
    do {
      const rows = await this.database.manager.query<{ id: string }[]>(NO_LONGER_NEEDED, [
        refusedBefore,
        after,
      ]);
      const ids = rows.map(({ id }) => id);
      if (ids.length === 0) return;
      await this.trail.awaitFollowers(stopping); // The report counts a request by its row.
      if (stopping?.aborted) return;
      await this.ledger.write((change) => remove(change, ids, refusedBefore));
      after = ids[ROWS_PER_STEP - 1];
    } while (after !== undefined);
  }
}
