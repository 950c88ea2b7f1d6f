import { Injectable } from '@nestjs/common';
import { quoted } from '#pki/text.js';
import { isId } from '#runtime/ids.js';
import { NotFound } from '#runtime/not-found.js';
import { OperatorError } from '#runtime/operator-error.js';
import { Database } from '#store/database.js';
import { DeliveryRow } from '#store/entities/deliveries.js';
import { Ledger } from '#store/ledger.js';
import { fetchPage, type Page } from '#store/page.js';
import { selectRows } from '#store/rows.js';

export type DeliveryView = Omit<DeliveryRow, 'sealedPayload'>;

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

  /** Makes it due at once. */
  retry(actor: string, id: string): Promise<DeliveryView> {
    return this.ledger.write(async (change) => {
      const { manager, now } = change;
      if (!isId(id) || !(await manager.existsBy(DeliveryRow, { id })))
        throw new NotFound(`There is no delivery ${quoted(id)}. It may have succeeded since.`);
      // An attempt keeps its row locked, and waiting for it here would hold up every other change.
      const [row] = await selectRows(manager, DeliveryRow, 'WHERE id = $1 FOR UPDATE SKIP LOCKED', [id]);
      if (!row) throw new OperatorError(`The delivery ${id} is being tried at this moment.`);
      await manager.update(DeliveryRow, id, { dueAt: now });
      change.audit({
        actor,
        action: 'delivery.retried',
        target: id,
        details: { description: row.description },
      });
      return viewDelivery({ ...row, dueAt: now });
    });
  }
}
