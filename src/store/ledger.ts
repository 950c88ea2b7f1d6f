import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { secretsEqual } from '../pki/digest.js';
import { printable } from '../pki/text.js';
import { Clock } from '../runtime/clock.js';
import { headAt, recordMac } from './audit-chain.js';
import { Catalog } from './catalog.js';
import type { Json } from './codec.js';
import { Database } from './database.js';
import { AuditHeadRow, AuditRow } from './entities/installation.js';
import { OutboxBatch } from './outbox-batch.js';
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

  constructor(
    readonly manager: EntityManager,
    readonly now: Date,
    readonly outbox: OutboxBatch,
  ) {}

  audit(entry: AuditEntry): void {
    this.entries.push(entry);
  }

  /** Makes every instance read issuers, profiles and the like again. */
  reloadCatalog(): void {
    this.touchesCatalog = true;
  }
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

  async write<Result>(work: (change: Change) => Promise<Result> | Result): Promise<Result> {
    const { subscriptions } = await this.catalog.current();
    const { result, touchesCatalog } = await this.database.manager.transaction(async (manager) => {
      const [head] = await selectRows(manager, AuditHeadRow, 'FOR UPDATE');
      // Writing on would seal a forged head, and so hide that records were cut off.
      if (!head || !secretsEqual(head.seal, headAt(this.vault, head.sequence, head.mac).seal)) {
        throw new Error('The head of the audit trail was tampered with. Run "enrollgate audit verify".');
      }
      const now = this.clock.now();
      const change = new Change(manager, now, new OutboxBatch(this.vault, subscriptions, now));
      const result = await work(change);
      await together([change.outbox.insert(manager), this.append(change, head)]);
      if (change.touchesCatalog) await manager.query('UPDATE installation SET revision = revision + 1');
      return { result, touchesCatalog: change.touchesCatalog };
    });
    if (touchesCatalog) await this.catalog.refresh();
    return result;
  }

  private async append({ manager, now, entries }: Change, head: AuditHeadRow): Promise<void> {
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
    await together([
      insertRows(manager, AuditRow, rows),
      manager.query('UPDATE audit_head SET sequence = $1, mac = $2, seal = $3', [sequence, mac, seal]),
    ]);
  }
}
