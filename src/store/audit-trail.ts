import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { emptyHead, headAt, recordMac } from './audit-chain.js';
import type { Json } from './codec.js';
import { Database } from './database.js';
import { AuditHeadRow, AuditRow } from './entities/installation.js';
import { fetchPage, type Page } from './page.js';
import { selectRows } from './rows.js';
import { Vault } from './vault.js';

const ROWS_PER_READ = 5000;

export type AuditView = Omit<AuditRow, 'mac' | 'details'> & { readonly details: Json };

export type Verdict =
  /** `head` is worth noting elsewhere: only such a note shows that the whole database was rolled back. */
  | { readonly intact: true; readonly records: number; readonly head: string }
  | { readonly intact: false; readonly record: number; readonly problem: string };

const broken = (record: number, problem: string): Verdict => ({
  intact: false,
  record,
  problem: `Audit record ${record} ${problem}.`,
});

function parseDetails(details: string): Json {
  try {
    return JSON.parse(details) as Json;
  } catch {
    return details; // An edited record must still be readable.
  }
}

/** Reads and checks what the ledger wrote. */
@Injectable()
export class AuditTrail {
  constructor(
    private readonly database: Database,
    private readonly vault: Vault,
  ) {}

  async list(filter: { action?: string; target?: string }, page: Page = {}): Promise<AuditView[]> {
    const query = this.database.manager.createQueryBuilder(AuditRow, 'record');
    if (filter.action) query.andWhere({ action: filter.action });
    if (filter.target) query.andWhere({ target: filter.target });
    const rows = await fetchPage(query, page);
    return rows.map(({ id, at, actor, action, target, details }) => ({
      id,
      at,
      actor,
      action,
      target,
      details: parseDetails(details),
    }));
  }

  verify(): Promise<Verdict> {
    return this.database.manager.transaction('REPEATABLE READ', (manager) => this.walk(manager));
  }

  private async walk(manager: EntityManager): Promise<Verdict> {
    let { sequence, mac } = emptyHead(this.vault);
    let rows = await selectRows(manager, AuditRow, `ORDER BY id LIMIT ${ROWS_PER_READ}`);
    while (rows.length > 0) {
      for (const row of rows) {
        if (row.id > ++sequence) return broken(sequence, 'is missing');
        mac = recordMac(this.vault, mac, row);
        if (!mac.equals(row.mac)) return broken(row.id, 'was changed, moved or inserted');
      }
      rows = await selectRows(manager, AuditRow, `WHERE id > $1 ORDER BY id LIMIT ${ROWS_PER_READ}`, [
        sequence,
      ]);
    }
    const [head] = await selectRows(manager, AuditHeadRow, '');
    const expected = headAt(this.vault, sequence, mac);
    const endsHere = head?.sequence === sequence && head.mac.equals(mac) && head.seal.equals(expected.seal);
    if (!endsHere)
      return broken(sequence + 1, 'and any after it are missing, or the head of the trail was changed');
    return { intact: true, records: sequence, head: mac.toString('hex') };
  }
}
