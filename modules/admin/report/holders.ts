import { Injectable } from '@nestjs/common';
import { Profiles } from '#enrollment/profiles/profiles.js';
import { quoted } from '#pki/text.js';
import { Clock } from '#runtime/clock.js';
import { OperatorError } from '#runtime/operator-error.js';
import { Database } from '#store/database.js';
import { ROWS_PER_PAGE } from '#store/page.js';
import { badCursor, cursorAt, cutPage, LAST_ID, readCursor, type Paged, type PageQuery } from '../paging.js';
import { ReportCounts } from './counts.js';
import { LegacyFeatures } from './legacy-features.js';
import { ANY_LEGACY, wouldBeRefused, type Tightening, type ClientTraits } from './traits.js';

/** With a tightening, only those who would be refused under it. */
export interface HolderFilter extends Tightening {
  /** As in `legacy:sha1` or `transport:mail`. */
  readonly group?: string;
  readonly profile?: string;
  readonly expiresBefore?: Date;
}

/** A line of renewals, shown by its newest active certificate. */
export interface Holder extends Pick<ClientTraits, 'profile' | 'protocol' | 'version' | 'transport' | 'key'> {
  readonly id: string;
  readonly serial: string;
  readonly issuer: string;
  readonly subject: string;
  readonly names: readonly string[];
  readonly legacyFeatures: readonly string[];
  /** Null for an imported certificate whose holder has not called yet. */
  readonly lastSeenAt: Date | null;
  readonly notAfter: Date;
}

type HolderRow = Pick<
  Holder,
  'id' | 'serial' | 'issuer' | 'subject' | 'names' | 'lastSeenAt' | 'notAfter'
> & {
  readonly traits: ClientTraits;
};

/** Reads a page's worth from each cohort's stretch of the index, and merges them. */
const PAGE = `
  SELECT c.id, c.serial, c.issuer, c.subject, c.names, page.last_seen_at AS "lastSeenAt",
    page.newest_until AS "notAfter", cohorts.traits
  FROM (
    SELECT t.* FROM unnest($1::uuid[]) wanted, LATERAL (
      SELECT * FROM tallied_certificates WHERE cohort = wanted AND (newest_until, id) > ($2, $3) AND newest_until < $4
      ORDER BY newest_until, id LIMIT $5) t
    ORDER BY newest_until, id LIMIT $5
  ) page JOIN cohorts ON cohorts.id = page.cohort, LATERAL (SELECT * FROM certificates WHERE id = page.id OFFSET 0) c
  ORDER BY page.newest_until, page.id`;

function viewHolder({ traits, ...row }: HolderRow, legacy: LegacyFeatures): Holder {
  const { profile, protocol, version, transport, key } = traits;
  return {
    ...row,
    id: row.serial,
    profile,
    protocol,
    version,
    transport,
    key,
    legacyFeatures: legacy.usedBy(traits),
  };
}

function matches(
  traits: ClientTraits,
  { group, profile, forbid = [], minimumBits }: HolderFilter,
  legacy: LegacyFeatures,
): boolean {
  const isTightened = forbid.length > 0 || minimumBits !== undefined;
  return (
    (group === undefined || legacy.groupsOf(traits).includes(group)) &&
    (profile === undefined || traits.profile === profile) &&
    (!isTightened || wouldBeRefused(traits, { forbid, minimumBits }))
  );
}

/** Who is behind the numbers of the report. */
@Injectable()
export class Holders {
  constructor(
    private readonly database: Database,
    private readonly reportCounts: ReportCounts,
    private readonly legacy: LegacyFeatures,
    private readonly profiles: Profiles,
    private readonly clock: Clock,
  ) {}

  /** The soonest to expire first. */
  async page(filter: HolderFilter, query: PageQuery): Promise<Paged<Holder>> {
    return this.read(await this.cohortsFor(filter), filter, query);
  }

  /** Every match, a page at a time. A filter that is wrong fails before the first page is asked for. */
  async all(filter: HolderFilter): Promise<AsyncIterable<Holder[]>> {
    return this.pages(await this.cohortsFor(filter), filter);
  }

  private async *pages(cohorts: string[], filter: HolderFilter): AsyncGenerator<Holder[]> {
    let cursor: string | undefined;
    do {
      const { items, next } = await this.read(cohorts, filter, { limit: ROWS_PER_PAGE, cursor });
      yield items;
      cursor = next ?? undefined;
    } while (cursor);
  }

  /** A misspelt filter must not read as "nobody depends on this". */
  private async cohortsFor(filter: HolderFilter): Promise<string[]> {
    if (filter.profile !== undefined) await this.profiles.get(filter.profile);
    await this.reportCounts.catchUp();
    const cohorts =
      await this.database.manager.query<{ id: string; traits: ClientTraits }[]>('SELECT * FROM cohorts');
    const groups = new Set([
      ...[ANY_LEGACY, ...this.legacy.all.map(({ name }) => name)].map((name) => `legacy:${name}`),
      ...cohorts.flatMap(({ traits }) => this.legacy.groupsOf(traits)).sort(),
    ]);
    if (filter.group !== undefined && !groups.has(filter.group))
      throw new OperatorError(
        `The report has no group ${quoted(filter.group)}. It has ${[...groups].join(', ')}.`,
      );
    return cohorts.filter(({ traits }) => matches(traits, filter, this.legacy)).map(({ id }) => id);
  }

  private async read(
    cohorts: string[],
    filter: HolderFilter,
    { limit, cursor }: PageQuery,
  ): Promise<Paged<Holder>> {
    const now = this.clock.now();
    const after = cursor === undefined ? undefined : readCursor(cursor);
    if (after && !/^\d{1,15}$/.test(after.value)) throw badCursor();
    const from =
      after && Number(after.value) > now.getTime()
        ? [new Date(Number(after.value)), after.id]
        : [now, LAST_ID];
    const until = filter.expiresBefore ?? 'infinity';
    const rows = await this.database.manager.query<HolderRow[]>(PAGE, [cohorts, ...from, until, limit + 1]);
    const { items, next } = cutPage(rows, limit, ({ notAfter, id }) =>
      cursorAt(String(notAfter.getTime()), id),
    );
    return { items: items.map((row) => viewHolder(row, this.legacy)), next };
  }
}
