import { Injectable } from '@nestjs/common';
import { quoted } from '#pki/text.js';
import { isId } from '#runtime/ids.js';
import { NotFound } from '#runtime/not-found.js';
import { OperatorError } from '#runtime/operator-error.js';
import { Database } from '#store/database.js';
import { DeliveryRow } from '#store/entities/deliveries.js';
import { IS_FREE } from '#store/leases.js';
import { Ledger } from '#store/ledger.js';
import { fetchPage, type Page } from '#store/page.js';
import { selectRows } from '#store/rows.js';
import { IS_HELD_BACK } from '#store/unsettled.js';

export type DeliveryView = Omit<DeliveryRow, 'sealedPayload' | 'lane' | 'secondsTried' | 'leasedUntil'>;

/** An attempt that is under way sets the due time itself when it ends. */
const AT_REST = `${IS_FREE} FOR UPDATE SKIP LOCKED`;

function viewDelivery(row: DeliveryRow): DeliveryView {
  const { id, channel, description, attempts, lastError, dueAt, createdAt } = row;
  return { id, channel, description, attempts, lastError, dueAt, createdAt };
}

/** The part of the outbox that has failed at least once. */
@Injectable()
export class FailedDeliveries {
  constructor(
    private readonly database: Database,
    private readonly ledger: Ledger,
  ) {}

  async list(page: Page = {}): Promise<DeliveryView[]> {
    const query = this.database.manager
      .createQueryBuilder(DeliveryRow, 'delivery')
      .where('delivery.last_error IS NOT NULL');
    return (await fetchPage(query, page)).map(viewDelivery);
  }

  /** Makes it due at once, with its five days before it. */
  retry(actor: string, id: string): Promise<DeliveryView> {
    return this.ledger.write(async (change) => {
      const { manager, now } = change;
      if (!isId(id) || !(await manager.existsBy(DeliveryRow, { id })))
        throw new NotFound(`There is no delivery ${quoted(id)}. It may have succeeded since.`);
      const [row] = await selectRows(manager, DeliveryRow, `WHERE id = $1 AND ${AT_REST}`, [id]);
      if (!row) throw new OperatorError(`The delivery ${id} is being tried at this moment.`);
      await manager.update(DeliveryRow, id, { dueAt: now, secondsTried: 0 });
      change.audit({
        actor,
        action: 'delivery.retried',
        target: id,
        details: { description: row.description },
      });
      return viewDelivery({ ...row, dueAt: now });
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
}
