import { Injectable } from '@nestjs/common';
import type { EntityManager, SelectQueryBuilder } from 'typeorm';
import * as z from 'zod';
import { OperatorError } from '#runtime/operator-error.js';
import { checkArchive } from './audit-archive-file.js';
import {
  BrokenChain,
  FIRST_LINK,
  headAt,
  macInHex,
  nextLink,
  type Link,
  type Stretch,
} from './audit-chain.js';
import { jsonOrText, type Json } from './codec.js';
import { Database } from './database.js';
import { AuditHeadRow, AuditRow } from './entities/installation.js';
import { fetchPage, ROWS_PER_PAGE, type Page } from './page.js';
import { selectRows } from './rows.js';
import { Vault } from './vault.js';

export const ARCHIVED = 'audit.archived';

export type AuditView = Omit<AuditRow, 'mac' | 'details'> & { readonly details: Json };

export interface AuditFilter {
  readonly action?: string;
  readonly target?: string;
}

export type Verdict =
  | {
      readonly intact: true;
      /** All that were ever written. */
      readonly records: number;
      /** Worth noting elsewhere: only such a note shows that the whole database was rolled back. */
      readonly head: string;
      /** So many of the oldest are in archive files. */
      readonly archived: number;
      /** So many of the oldest are in files that were not given. */
      readonly unchecked: number;
    }
  | { readonly intact: false; readonly record: number; readonly problem: string };

type ArchiveFile = Stretch & { readonly path: string };

/** Takes in every record that has been committed, unless it is told to stop. */
type CatchUp = (stopping?: AbortSignal) => Promise<void>;

const archivedDetails = z.object({
  first: z.int().positive(),
  previousMac: macInHex,
  last: z.int(),
  lastMac: macInHex,
});

/**
 * The stretch that was archived last. The trail in the database goes on from its end, and so includes the record
 * that says this. Until the chain has been checked, that record is only a claim.
 */
export async function lastArchived(manager: EntityManager): Promise<Stretch> {
  const [row] = await selectRows(manager, AuditRow, `WHERE action = '${ARCHIVED}' ORDER BY id DESC LIMIT 1`);
  const { data } = archivedDetails.safeParse(jsonOrText(row?.details ?? ''));
  if (!row || !data || data.last >= row.id) return { from: FIRST_LINK, to: FIRST_LINK };
  return {
    from: { sequence: data.first - 1, mac: data.previousMac },
    to: { sequence: data.last, mac: data.lastMac },
  };
}

/** The rows after the one number and up to the other, in order. Null sets no bound. */
export async function* readRecords(
  manager: EntityManager,
  after: number | null,
  last: number | null,
): AsyncGenerator<AuditRow[]> {
  const clauses = `WHERE ($1::bigint IS NULL OR id > $1) AND ($2::bigint IS NULL OR id <= $2) ORDER BY id LIMIT ${ROWS_PER_PAGE}`;
  for (let position: number | null | undefined = after; position !== undefined;) {
    const rows: AuditRow[] = await selectRows(manager, AuditRow, clauses, [position, last]);
    yield rows;
    position = rows[ROWS_PER_PAGE - 1]?.id;
  }
}

/** An edited record must still be readable, so details that are no JSON are shown as text. */
function viewRecord({ id, at, actor, action, target, details }: AuditRow): AuditView {
  return { id, at, actor, action, target, details: jsonOrText(details) };
}

/** Throws unless the file ends where the later part begins. */
function checkJoin({ path, to }: ArchiveFile, next: Link, later: string): void {
  if (to.sequence < next.sequence)
    throw new BrokenChain(to.sequence + 1, `is missing between ${path} and ${later}`);
  if (to.sequence > next.sequence)
    throw new BrokenChain(
      next.sequence + 1,
      `begins ${later}, but ${path} goes on to ${to.sequence}: they do not join`,
    );
  if (!to.mac.equals(next.mac))
    throw new BrokenChain(to.sequence, `in ${path} is not the one that ${later} goes on from`);
}

/** Reads and checks what the ledger wrote. */
@Injectable()
export class AuditTrail {
  private readonly followers: CatchUp[] = [];

  constructor(
    private readonly database: Database,
    private readonly vault: Vault,
  ) {}

  /** For what derives tables from the trail. It catches up before records are archived or requests pruned. */
  addFollower(catchUp: CatchUp): void {
    this.followers.push(catchUp);
  }

  async awaitFollowers(stopping?: AbortSignal): Promise<void> {
    for (const catchUp of this.followers) await catchUp(stopping);
  }

  async list(filter: AuditFilter, page: Page = {}): Promise<AuditView[]> {
    const rows = await fetchPage(this.matching(filter, await this.archivedCount()), page);
    return rows.map(viewRecord);
  }

  /** A page at a time, up to the record that is the newest when it starts. */
  async *oldestFirst(filter: AuditFilter, newestCount?: number): AsyncGenerator<AuditView[]> {
    const archived = await this.archivedCount();
    const idFromEnd = async (offset: number, upTo = Number.MAX_SAFE_INTEGER): Promise<number | undefined> => {
      const query = this.matching(filter, archived).andWhere('record.id <= :upTo', { upTo });
      return (await query.orderBy('record.id', 'DESC').offset(offset).limit(1).getOne())?.id;
    };
    const last = (await idFromEnd(0)) ?? archived;
    let after =
      (newestCount === undefined || newestCount > last ? undefined : await idFromEnd(newestCount, last)) ??
      archived;
    while (after < last) {
      const query = this.matching(filter, after).andWhere('record.id <= :last', { last });
      const rows = await query.orderBy('record.id').limit(ROWS_PER_PAGE).getMany();
      if ((await this.archivedCount()) > after)
        throw new OperatorError('Records were archived while they were being listed. List them again.');
      yield rows.map(viewRecord);
      after = rows[ROWS_PER_PAGE - 1]?.id ?? last;
    }
  }

  /** @param paths archive files, in any order. They must join each other and the trail in the database. */
  async verify(paths: readonly string[] = []): Promise<Verdict> {
    try {
      const files: ArchiveFile[] = [];
      for (const path of paths) {
        const { from, to } = await checkArchive(this.vault, path);
        // The same stretch again is one file under two names, or a copy.
        if (!files.some((file) => file.from.mac.equals(from.mac) && file.to.mac.equals(to.mac)))
          files.push({ path, from, to });
      }
      const { from, to } = await this.check();
      let [start, later] = [from, 'the trail in the database'];
      for (const file of files.sort((a, b) => b.from.sequence - a.from.sequence)) {
        checkJoin(file, start, later);
        [start, later] = [file.from, file.path];
      }
      const head = to.mac.toString('hex');
      return { intact: true, records: to.sequence, head, archived: from.sequence, unchecked: start.sequence };
    } catch (error) {
      if (!(error instanceof BrokenChain)) throw error;
      return { intact: false, record: error.record, problem: error.message };
    }
  }

  /** The stretch that is not archived. Throws `BrokenChain` unless it is intact. */
  check(): Promise<Stretch> {
    return this.database.manager.transaction('REPEATABLE READ', async (manager) => {
      const { from: earlier, to: from } = await lastArchived(manager);
      // Archived records are deleted from the newest back, so any that are still here form a chain too.
      await this.follow(earlier, readRecords(manager, null, from.sequence));
      const to = await this.follow(from, readRecords(manager, from.sequence, null));
      const [head] = await selectRows(manager, AuditHeadRow, '');
      const { sequence, mac, seal } = headAt(this.vault, to.sequence, to.mac);
      if (head?.sequence !== sequence || !head.mac.equals(mac) || !head.seal.equals(seal))
        throw new BrokenChain(
          sequence + 1,
          'and any after it are missing, or the head of the trail was changed',
        );
      return { from, to };
    });
  }

  private async follow(from: Link, pages: AsyncIterable<AuditRow[]>): Promise<Link> {
    let link = from;
    for await (const page of pages) for (const row of page) link = nextLink(this.vault, link, row);
    return link;
  }

  private async archivedCount(): Promise<number> {
    return (await lastArchived(this.database.manager)).to.sequence;
  }

  private matching({ action, target }: AuditFilter, after: number): SelectQueryBuilder<AuditRow> {
    const query = this.database.manager
      .createQueryBuilder(AuditRow, 'record')
      .where('record.id > :after', { after });
    if (action) query.andWhere({ action });
    if (target) query.andWhere({ target });
    return query;
  }
}
