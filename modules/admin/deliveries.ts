import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { findRequest } from '#enrollment/issuance/open-requests.js';
import { ISSUANCE } from '#enrollment/issuance/stages.js';
import { quoted } from '#pki/text.js';
import { isId } from '#runtime/ids.js';
import { NotFound } from '#runtime/not-found.js';
import { OperatorError } from '#runtime/operator-error.js';
import { Database } from '#store/database.js';
import { describeDelivery } from '#store/delivery-description.js';
import { DeliveryRow } from '#store/entities/deliveries.js';
import { IS_FREE } from '#store/leases.js';
import { Ledger } from '#store/ledger.js';
import { payloadPlace } from '#store/outbox-batch.js';
import { fetchPage, type Page } from '#store/page.js';
import { selectRows } from '#store/rows.js';
import { IS_HELD_BACK } from '#store/unsettled.js';
import { Vault } from '#store/vault.js';

export type DeliveryView = Omit<DeliveryRow, 'sealedPayload' | 'lane' | 'secondsTried' | 'leasedUntil'>;

/** An attempt that is under way sets the due time itself when it ends. */
const AT_REST = `${IS_FREE} FOR UPDATE SKIP LOCKED`;

async function lockAtRest(manager: EntityManager, id: string): Promise<DeliveryRow> {
  if (!isId(id) || !(await manager.existsBy(DeliveryRow, { id })))
    throw new NotFound(`There is no delivery ${quoted(id)}. It may have succeeded since.`);
  const [row] = await selectRows(manager, DeliveryRow, `WHERE id = $1 AND ${AT_REST}`, [id]);
  if (!row) throw new OperatorError(`The delivery ${id} is being tried at this moment.`);
  return row;
}

/** The part of the outbox that has failed at least once. */
@Injectable()
export class FailedDeliveries {
  constructor(
    private readonly database: Database,
    private readonly ledger: Ledger,
    private readonly vault: Vault,
  ) {}

  async list(page: Page = {}): Promise<DeliveryView[]> {
    const query = this.database.manager
      .createQueryBuilder(DeliveryRow, 'delivery')
      .where('delivery.last_error IS NOT NULL');
    const views: DeliveryView[] = [];
    for (const row of await fetchPage(query, page)) views.push(await this.view(this.database.manager, row));
    return views;
  }

  /** Makes it due at once, with its five days before it. */
  retry(actor: string, id: string): Promise<DeliveryView> {
    return this.ledger.write(async (change) => {
      const { manager, now } = change;
      const view = await this.view(manager, await lockAtRest(manager, id));
      await manager.update(DeliveryRow, id, { dueAt: now, secondsTried: 0 });
      change.audit({
        actor,
        action: 'delivery.retried',
        target: id,
        details: { description: view.description },
      });
      return { ...view, dueAt: now };
    });
  }

  /** The same for all that have failed, given up or not, unless a restore holds them back. Returns their number. */
  retryAll(actor: string): Promise<number> {
    return this.ledger.write(async (change) => {
      const [, count] = await change.manager.query<[unknown, number]>(
        `UPDATE deliveries SET due_at = $1, seconds_tried = 0
         WHERE id IN (SELECT id FROM deliveries WHERE last_error IS NOT NULL AND NOT (${IS_HELD_BACK}) AND ${AT_REST})`,
        [change.now],
      );
      if (count > 0) change.audit({ actor, action: 'delivery.retried', target: 'all', details: { count } });
      return count;
    });
  }

  /** Ends it for good, even where it carries a revocation or a restore holds it back. */
  drop(actor: string, id: string): Promise<DeliveryView> {
    return this.ledger.write(async (change) => {
      const { manager } = change;
      const row = await lockAtRest(manager, id);
      if (row.lastError === null) throw new OperatorError(`The delivery ${id} has not failed.`);
      await this.checkNoRequestWaits(manager, row);
      const view = await this.view(manager, row);
      await manager.delete(DeliveryRow, id);
      await manager.query('DELETE FROM unsettled WHERE id = $1', [id]);
      const { description, lastError } = view;
      change.audit({ actor, action: 'delivery.dropped', target: id, details: { description, lastError } });
      return { ...view, dueAt: null };
    });
  }

  /** Without its delivery an approved request would never end. */
  private async checkNoRequestWaits(manager: EntityManager, row: DeliveryRow): Promise<void> {
    if (row.channel !== ISSUANCE.name) return;
    const { requestId } = this.vault.openValue(payloadPlace(row.id), row.sealedPayload) as {
      requestId: string;
    };
    if ((await findRequest(manager, requestId))?.status === 'approved')
      throw new OperatorError(
        `A request still waits for this delivery. End it with "enrollgate requests reject ${requestId}".`,
      );
  }

  private async view(manager: EntityManager, row: DeliveryRow): Promise<DeliveryView> {
    const { id, channel, attempts, lastError, dueAt, createdAt } = row;
    // A payload that does not open may be the very failure.
    const description = await describeDelivery(manager, this.vault, row).catch(() => row.description);
    return { id, channel, description, attempts, lastError, dueAt, createdAt };
  }
}
