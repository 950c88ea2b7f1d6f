import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { Settings } from '../config/settings.js';
import { buildCrl, encodeCrlEntry } from '../pki/crl-builder.js';
import * as der from '../pki/der.js';
import { authorityKeyIdentifier, extension } from '../pki/extension-builder.js';
import { ExtensionId } from '../pki/extensions.js';
import type { RevocationReason } from '../pki/revocation-reason.js';
import { parseSerial } from '../pki/serial.js';
import type { Signer } from '../pki/signature.js';
import { Clock, later, latest, SECOND } from '../runtime/clock.js';
import { Scheduler } from '../runtime/scheduler.js';
import { Database } from '../store/database.js';
import { CrlRow } from '../store/entities/issuers.js';
import { Outbox } from '../store/outbox.js';
import type { CaKey } from './issuer.js';
import { Issuers } from './issuers.js';

/** Small enough that encoding one read does not hold up enrollment. */
const ENTRIES_PER_READ = 400;

/** Behind a revocation, or past the middle of its life. `$1` is the time. */
const DUE = `FROM crls JOIN issuer_keys ON id = key_id WHERE key_store IS NOT NULL AND (der IS NULL
  OR covered_changes <> revocation_changes OR this_update + (next_update - this_update) / 2 <= $1)`;

interface DueCrl {
  readonly number: string;
  readonly thisUpdate: Date | null;
  readonly changes: number;
}

interface RevokedRow {
  readonly serial: string;
  readonly revokedAt: Date;
  readonly reason: RevocationReason;
  readonly invalidityDate: Date | null;
}

/** Keeps one current CRL for every CA key (RFC 5280 §5). */
@Injectable()
export class Crls {
  private readonly renewing = new Map<string, Promise<void>>();

  constructor(
    private readonly database: Database,
    private readonly issuers: Issuers,
    private readonly outbox: Outbox,
    private readonly settings: Settings,
    private readonly clock: Clock,
    scheduler: Scheduler,
  ) {
    scheduler.every(SECOND, 'CRLs', () => this.renewDue());
  }

  /** Renewed first if it is due. Undefined only for a foreign key whose CRL has not been stored. */
  async current(key: CaKey): Promise<Buffer | undefined> {
    const stored = async (): Promise<Buffer | undefined> =>
      (await this.database.manager.findOneBy(CrlRow, { keyId: key.id }))?.der ?? undefined;
    try {
      // A renewal under way may have begun before the caller's revocation.
      await this.renewing.get(key.id);
      await this.renew(key, '');
    } catch (error) {
      // While the key is out of reach, the last CRL is better than none. The background task logs the cause.
      if (!(await stored())) throw error;
    }
    return stored();
  }

  /** One key that fails does not hold up the others. */
  async renewDue(): Promise<void> {
    const due = await this.database.manager.query<{ id: string }[]>(`SELECT id ${DUE}`, [this.clock.now()]);
    const results = await Promise.allSettled(
      due.map(async ({ id }) => this.renew(await this.issuers.key(id), 'SKIP LOCKED')),
    );
    const failure = results.find((result) => result.status === 'rejected');
    if (failure) throw failure.reason;
  }

  /** Callers share one renewal, so that a crowd of them takes one connection. */
  private renew(key: CaKey, whenLocked: '' | 'SKIP LOCKED'): Promise<void> {
    const { id, signer } = key;
    if (!signer) return Promise.resolve();
    const renewal =
      this.renewing.get(id) ??
      this.database.manager
        .transaction(async (manager) => {
          // The count is read before the entries: a revocation in between is listed early, never lost.
          const [due] = await manager.query<DueCrl[]>(
            `SELECT number, this_update AS "thisUpdate", revocation_changes AS changes ${DUE} AND id = $2 FOR UPDATE OF crls ${whenLocked}`,
            [this.clock.now(), id],
          );
          if (due) await this.issue(manager, key, signer, due);
        })
        .finally(() => this.renewing.delete(id));
    this.renewing.set(id, renewal);
    return renewal;
  }

  private async issue(manager: EntityManager, key: CaKey, signer: Signer, last: DueCrl): Promise<void> {
    const entries = await this.encodeEntries(manager, key, last.thisUpdate);
    const number = BigInt(last.number) + 1n;
    const thisUpdate = latest(this.clock.now(), last.thisUpdate ?? new Date(0));
    const nextUpdate = later(thisUpdate, this.settings.values.crl.validity);
    const extensions = [
      authorityKeyIdentifier(key.keyIdentifier),
      extension(ExtensionId.crlNumber, der.integer(number)),
    ];
    const crl = await buildCrl(
      { issuer: key.certificate.subject, thisUpdate, nextUpdate, entries, extensions },
      signer,
    );
    await manager.update(CrlRow, key.id, {
      number: String(number),
      coveredChanges: last.changes,
      thisUpdate,
      nextUpdate,
      der: crl,
    });
    await this.outbox.write(manager, (batch) =>
      batch.announce({ type: 'crl.issued', id: key.id, issuer: key.issuer }),
    );
  }

  /**
   * RFC 5280 §3.3: an entry stays until it has been on one CRL issued after its certificate expired.
   * An imported entry without its certificate has no known end, and so stays.
   */
  private async encodeEntries(
    manager: EntityManager,
    key: CaKey,
    lastUpdate: Date | null,
  ): Promise<Buffer[]> {
    await manager.query(
      `DECLARE entries NO SCROLL CURSOR FOR
       SELECT serial, revoked_at AS "revokedAt", revocation_reason AS reason, invalidity_date AS "invalidityDate"
       FROM certificates WHERE key_id = $1 AND revoked_at IS NOT NULL AND greatest(not_after, revoked_at) >= $2
       UNION ALL
       SELECT serial, revoked_at, reason, invalidity_date FROM imported_revocations AS entry WHERE key_id = $1
       AND NOT EXISTS (SELECT FROM certificates WHERE key_id = $1 AND serial = entry.serial)`,
      [key.id, lastUpdate ?? new Date(0)],
    );
    const runs: Buffer[] = [];
    for (;;) {
      const rows = await manager.query<RevokedRow[]>(`FETCH ${ENTRIES_PER_READ} FROM entries`);
      if (rows.length === 0) return runs;
      const entries = rows.map((row) => ({
        ...row,
        serial: parseSerial(row.serial),
        invalidityDate: row.invalidityDate ?? undefined,
      }));
      runs.push(Buffer.concat(entries.map(encodeCrlEntry)));
    }
  }
}
