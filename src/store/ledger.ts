import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { secretsEqual } from '#pki/crypto/digest.js';
import { printable } from '#pki/text.js';
import { Clock } from '#runtime/clock.js';
import { headAt, recordMac } from './audit-chain.js';
import { Catalog, type Snapshot } from './catalog.js';
import type { Json } from './codec.js';
import { Database } from './database.js';
import { AuditHeadRow, AuditRow } from './entities/installation.js';
import { OutboxBatch } from './outbox-batch.js';
import { withKeptPlans } from './pipelined-client.js';
import { insertRows, selectRows, together } from './rows.js';
import { Vault } from './vault.js';

export interface AuditEntry {
  readonly actor: string;
  /** As in `certificate.issued`. */
  readonly action: string;
  readonly target: string;
  /** Never a secret. */
  readonly details?: Readonly<Record<string, Json | undefined>>;
}

/** One transaction, with the audit records and deliveries that commit or vanish with it. */
export class Change {
  readonly entries: AuditEntry[] = [];
  touchesCatalog = false;
  private readonly writes: Promise<unknown>[] = [];

  constructor(
    readonly manager: EntityManager,
    readonly now: Date,
    readonly outbox: OutboxBatch,
  ) {}

  audit(entry: AuditEntry): void {
    this.entries.push(entry);
  }

  /** For a write whose result is not needed. It shares a round trip with the queries that follow, which see it. */
  send(write: Promise<unknown>): void {
    write.catch(() => undefined); // `written` throws it.
    this.writes.push(write);
  }

  async written(): Promise<void> {
    await together(this.writes);
  }

  /** Makes every instance read issuers, profiles and the like again. */
  reloadCatalog(): void {
    this.touchesCatalog = true;
  }
}

type Subscriptions = Snapshot['subscriptions'];
type Read<Facts> = (manager: EntityManager) => Promise<Facts>;
type Work<Facts, Result> = (change: Change, facts: Facts) => Promise<Result> | Result;

const NOTHING: Read<void> = () => Promise.resolve();

/** Writing on would seal a forged head, and so hide that records were cut off. */
export function checkHead(vault: Vault, head: AuditHeadRow | undefined): asserts head is AuditHeadRow {
  if (!head || !secretsEqual(head.seal, headAt(vault, head.sequence, head.mac).seal))
    throw new Error('The head of the audit trail was tampered with. Run "enrollgate audit verify".');
}

/**
 * Every audited change goes through here. The audit chain needs one order, so its head is locked first;
 * that also puts all changes of all instances in one order, and what a change reads stays true until it
 * commits. Keep the work short, and use only the change's own manager inside it.
 */
@Injectable()
export class Ledger {
  constructor(
    private readonly database: Database,
    private readonly vault: Vault,
    private readonly catalog: Catalog,
    private readonly clock: Clock,
  ) {}

  write<Result>(work: (change: Change) => Promise<Result> | Result): Promise<Result> {
    return this.commit((manager, subscriptions) => this.underLock(manager, subscriptions, NOTHING, work));
  }

  /** For a change that is made all the time, with the same few statements. `read` shares the lock's round trip, and runs behind it. */
  writeRoutine<Facts, Result>(read: Read<Facts>, work: Work<Facts, Result>): Promise<Result> {
    return this.commit((manager, subscriptions) =>
      withKeptPlans(manager, () => this.underLock(manager, subscriptions, read, work)),
    );
  }

  private async commit<Result>(
    run: (manager: EntityManager, subscriptions: Subscriptions) => Promise<[Change, Result]>,
  ): Promise<Result> {
    const { subscriptions } = await this.catalog.current();
    const [change, result] = await this.database.manager.transaction((manager) =>
      run(manager, subscriptions),
    );
    if (change.touchesCatalog) await this.catalog.refresh();
    return result;
  }

  private async underLock<Facts, Result>(
    manager: EntityManager,
    subscriptions: Subscriptions,
    read: Read<Facts>,
    work: Work<Facts, Result>,
  ): Promise<[Change, Result]> {
    const [[head], facts] = await together([selectRows(manager, AuditHeadRow, 'FOR UPDATE'), read(manager)]);
    checkHead(this.vault, head);
    const now = this.clock.now();
    const change = new Change(manager, now, new OutboxBatch(this.vault, subscriptions, now));
    try {
      const result = await work(change, facts);
      change.send(change.outbox.insert(manager));
      this.append(change, head);
      if (change.touchesCatalog)
        change.send(manager.query('UPDATE installation SET revision = revision + 1'));
      return [change, result];
    } finally {
      // A failed write also fails the queries after it, so its error is the one to report.
      await change.written();
    }
  }

  private append(change: Change, head: AuditHeadRow): void {
    const { manager, now, entries } = change;
    if (entries.length === 0) return;
    let { sequence, mac } = head;
    const rows = entries.map(({ actor, action, target, details = {} }): AuditRow => {
      const record = {
        id: ++sequence,
        at: now,
        actor: printable(actor),
        action,
        target: printable(target),
        details: JSON.stringify(details),
      };
      mac = recordMac(this.vault, mac, record);
      return { ...record, mac };
    });
    const { seal } = headAt(this.vault, sequence, mac);
    change.send(insertRows(manager, AuditRow, rows));
    change.send(
      manager.query('UPDATE audit_head SET sequence = $1, mac = $2, seal = $3', [sequence, mac, seal]),
    );
  }
}
