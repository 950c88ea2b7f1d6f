import type { EntityManager } from 'typeorm';
import { describeDelivery } from '#store/delivery-description.js';
import { CertificateRow, holderName } from '#store/entities/certificates.js';
import { DeliveryRow } from '#store/entities/deliveries.js';
import { RequestRow } from '#store/entities/requests.js';
import { selectRows } from '#store/rows.js';
import { IS_HELD_BACK, isUnsettled } from '#store/unsettled.js';
import type { Vault } from '#store/vault.js';

export interface UnsettledView {
  /** A certificate's serial number, or the id of a request or delivery. */
  readonly id: string;
  readonly kind: 'certificate' | 'request' | 'delivery';
  readonly status: string;
  readonly since: Date;
  readonly description: string;
}

export interface UnsettledItem extends UnsettledView {
  readonly rowId: string;
}

const CERTIFICATES = `WHERE ${isUnsettled('certificates')}`;
const REQUESTS = `WHERE ${isUnsettled('requests')}`;
const DELIVERIES = `WHERE ${IS_HELD_BACK}`;

/** The row ids of all that is still unsettled. */
export const UNSETTLED_IDS = `SELECT id FROM certificates ${CERTIFICATES}
  UNION ALL SELECT id FROM requests ${REQUESTS} UNION ALL SELECT id FROM deliveries ${DELIVERIES}`;

/** Where two issuers have used a serial number, the issuer's name goes before it. */
function ofCertificates(rows: readonly CertificateRow[]): UnsettledItem[] {
  const counts = new Map<string, number>();
  for (const { serial } of rows) counts.set(serial, (counts.get(serial) ?? 0) + 1);
  return rows.map((row) => {
    const remarks = [
      `from ${row.issuer}`,
      ...(row.concealed ? ['possession of its key is not proven'] : []),
      ...(row.status === 'unconfirmed' && row.supersedesId
        ? ['confirming it revokes the one it renews']
        : []),
    ];
    return {
      rowId: row.id,
      id: counts.get(row.serial) === 1 ? row.serial : `${row.issuer}/${row.serial}`,
      kind: 'certificate',
      status: row.status,
      since: row.revokedAt ?? row.createdAt,
      description: `${holderName(row)} (${remarks.join('; ')})`,
    };
  });
}

function ofRequest({ id, status, updatedAt, subject, kind, requester }: RequestRow): UnsettledItem {
  const description = `${subject} (${kind}, by ${requester})`.trim();
  return { rowId: id, id, kind: 'request', status, since: updatedAt, description };
}

async function ofDelivery(manager: EntityManager, vault: Vault, row: DeliveryRow): Promise<UnsettledItem> {
  return {
    rowId: row.id,
    id: row.id,
    kind: 'delivery',
    status: 'held-back',
    since: row.createdAt,
    description: await describeDelivery(manager, vault, row),
  };
}

/** Deliveries first, since a revocation may be waiting among them. */
export async function readUnsettled(manager: EntityManager, vault: Vault): Promise<UnsettledItem[]> {
  const deliveries: UnsettledItem[] = [];
  for (const row of await selectRows(manager, DeliveryRow, `${DELIVERIES} ORDER BY id`))
    deliveries.push(await ofDelivery(manager, vault, row));
  return [
    ...deliveries,
    ...ofCertificates(await selectRows(manager, CertificateRow, `${CERTIFICATES} ORDER BY status DESC, id`)),
    ...(await selectRows(manager, RequestRow, `${REQUESTS} ORDER BY status, id`)).map(ofRequest),
  ];
}

export function viewUnsettled({ id, kind, status, since, description }: UnsettledItem): UnsettledView {
  return { id, kind, status, since, description };
}
