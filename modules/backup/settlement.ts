import { Injectable } from '@nestjs/common';
import { confirm, isBarred } from '#enrollment/certificates/certificate-states.js';
import { loadCredentialStatus } from '#enrollment/policy/credential-status.js';
import { checkEscrow } from '#enrollment/policy/escrow.js';
import { isSigningCertificate } from '#enrollment/policy/key-usages.js';
import { attempt } from '#pki/errors.js';
import { quoted } from '#pki/text.js';
import { formatSerial, parseSerial } from '#pki/x509/serial.js';
import { HOUR } from '#runtime/clock.js';
import { Log } from '#runtime/log.js';
import { NotFound } from '#runtime/not-found.js';
import { OperatorError } from '#runtime/operator-error.js';
import { Scheduler } from '#runtime/scheduler.js';
import { Database } from '#store/database.js';
import { CertificateRow } from '#store/entities/certificates.js';
import { Ledger, type Change } from '#store/ledger.js';
import { Vault } from '#store/vault.js';
import {
  readUnsettled,
  UNSETTLED_IDS,
  viewUnsettled,
  type UnsettledItem,
  type UnsettledView,
} from './unsettled-items.js';

type Choice = (items: readonly UnsettledItem[]) => UnsettledItem[];

/** A serial number counts in any of its spellings. */
const named =
  (ids: readonly string[]): Choice =>
  (items) => {
    const byId = new Map(items.map((item) => [item.id, item]));
    const chosen = ids.map((id) => {
      const item = byId.get(id) ?? byId.get(attempt(() => formatSerial(parseSerial(id))) ?? '');
      if (item) return item;
      throw new NotFound(`${quoted(id)} is not in "enrollgate restored list". Nothing was changed.`);
    });
    return [...new Set(chosen)];
  };

/** The deadline of an unconfirmed certificate would revoke it, which nobody should cause in passing. */
const allButUnconfirmed: Choice = (items) => items.filter(({ status }) => status !== 'unconfirmed');

const rowIdsOf = (items: readonly UnsettledItem[]): string[] => items.map(({ rowId }) => rowId);

function requireStatus(items: readonly UnsettledItem[], wanted: string, what: string): void {
  const other = items.find(({ status }) => status !== wanted);
  if (other) throw new OperatorError(`${other.id} is not ${what}. Nothing was changed.`);
}

/** What a restore has left to the operator, and the operator's decisions on it. Each is all or nothing. */
@Injectable()
export class Settlement {
  constructor(
    private readonly database: Database,
    private readonly ledger: Ledger,
    private readonly vault: Vault,
    private readonly log: Log,
    scheduler: Scheduler,
  ) {
    scheduler.every(HOUR, 'reminder of a restore', () => this.remind());
  }

  async list(): Promise<UnsettledView[]> {
    return (await readUnsettled(this.database.manager, this.vault)).map(viewUnsettled);
  }

  /** In the place of a client whose confirmation came after the backup. */
  confirm(actor: string, serials: readonly string[]): Promise<UnsettledView[]> {
    return this.settle(named(serials), async (change, items) => {
      requireStatus(items, 'unconfirmed', 'an unconfirmed certificate');
      for (const id of rowIdsOf(items)) {
        const row = await change.manager.findOneByOrFail(CertificateRow, { id });
        await checkKey(change, row, actor);
        await confirm(change, row, actor);
      }
    });
  }

  /** Lets things go on as the backup has them. Without ids, all but unconfirmed certificates. */
  resume(actor: string, ids?: readonly string[]): Promise<UnsettledView[]> {
    return this.settle(ids ? named(ids) : allButUnconfirmed, async (change, items) => {
      await change.manager.query('UPDATE deliveries SET due_at = $2, last_error = NULL WHERE id = ANY($1)', [
        rowIdsOf(items),
        change.now,
      ]);
      for (const { id, kind, status, description } of items)
        change.audit({
          actor,
          action: 'restored.resumed',
          target: id,
          details: { kind, status, description },
        });
    });
  }

  drop(actor: string, ids: readonly string[]): Promise<UnsettledView[]> {
    return this.settle(named(ids), async (change, items) => {
      requireStatus(items, 'held-back', 'a delivery');
      await change.manager.query('DELETE FROM deliveries WHERE id = ANY($1)', [rowIdsOf(items)]);
      for (const { id, description } of items)
        change.audit({ actor, action: 'delivery.dropped', target: id, details: { description } });
    });
  }

  private settle(
    choose: Choice,
    work: (change: Change, items: readonly UnsettledItem[]) => Promise<void>,
  ): Promise<UnsettledView[]> {
    return this.ledger.write(async (change) => {
      const items = choose(await readUnsettled(change.manager, this.vault));
      await work(change, items);
      await change.manager.query('DELETE FROM unsettled WHERE id = ANY($1)', [rowIdsOf(items)]);
      return items.map(viewUnsettled);
    });
  }

  /** It also forgets what was settled in another way, as by a client or by `certs release`. */
  private async remind(): Promise<void> {
    const { manager } = this.database;
    await manager.query(
      `DELETE FROM unsettled WHERE id IN (SELECT id FROM unsettled EXCEPT (${UNSETTLED_IDS}))`,
    );
    const counts = await manager.query<{ status: string; count: number }[]>(
      'SELECT status, count(*) FROM unsettled GROUP BY status',
    );
    if (counts.length === 0) return;
    this.log.warn(
      'a restore has left decisions to you; see "enrollgate restored list"',
      Object.fromEntries(counts.map(({ status, count }) => [status, count])),
    );
  }
}

/** An operator's word stands in for the client's, and gets no more than that would. */
async function checkKey(change: Change, row: CertificateRow, name: string): Promise<void> {
  if (await isBarred(change, row))
    throw new OperatorError(`The key of ${row.serial} is barred as compromised. Nothing was changed.`);
  if (!row.concealed) return;
  const query = { requester: { kind: 'operator', name }, keyIdentity: row.keyIdentity } as const;
  const status = await loadCredentialStatus(change.manager, query);
  checkEscrow({ signs: isSigningCertificate(row), archives: false }, status);
}
