import { Injectable } from '@nestjs/common';
import { Clock, DAY, later, latest } from '#runtime/clock.js';
import { OperatorError } from '#runtime/operator-error.js';
import { Database } from '#store/database.js';
import { ReportCounts } from './counts.js';
import { dayOf, emptyDays, readFigures, SOON, type CohortFigures, type DayFigures } from './figures.js';
import { LegacyFeatures } from './legacy-features.js';
import {
  ANY_LEGACY,
  DIMENSIONS,
  FORBIDDABLE,
  wouldBeRefused,
  type Dimension,
  type Tightening,
} from './traits.js';

export const DEFAULT_DAYS = 30;
export const MOST_DAYS = 730;

export interface Figures {
  /** Active now. */
  readonly certificates: number;
  readonly holders: number;
  /** Holders whose newest certificate expires before `expiringBefore`. */
  readonly expiring: number;
  /** Requests in the period. */
  readonly issued: number;
  readonly refused: number;
  /** The latest request, also before the period. */
  readonly lastSeenAt: Date | null;
  readonly days: readonly DayFigures[];
}

export interface Group extends Figures {
  /** As in `legacy:sha1`. */
  readonly id: string;
  readonly dimension: Dimension;
  readonly label: string;
}

/** What one stricter rule in one profile would do. */
export interface TighteningEffect extends Tightening {
  readonly profile: string;
  /** How many would be refused if they asked again as they last did. */
  readonly holders: number;
}

export interface MigrationReport {
  readonly at: Date;
  readonly expiringBefore: Date;
  readonly total: Figures;
  readonly groups: readonly Group[];
  readonly tightenings: readonly TighteningEffect[];
}

const SINGLE_STEPS: readonly Tightening[] = [
  ...FORBIDDABLE.map((name) => ({ forbid: [name] })),
  { minimumBits: 2048 },
];

/** Goes wherever people read who would be refused, so that a low number is not taken for more than it says. */
export const TIGHTENING_SCOPE =
  'Who would be refused is judged by algorithms and key sizes, not by rules on names. Of an imported certificate only the key is known.';

export const describeTightening = ({ forbid = [], minimumBits }: Tightening): string =>
  [...forbid.map((name) => `no ${name}`), ...(minimumBits ? [`keys from ${minimumBits} bits`] : [])].join(
    ', ',
  );

const sumOf = <Item>(items: readonly Item[], value: (item: Item) => number | undefined): number =>
  items.reduce((sum, item) => sum + (value(item) ?? 0), 0);

function addUp(cohorts: readonly CohortFigures[], calendar: readonly DayFigures[]): Figures {
  const days = calendar.map(({ day }, index): DayFigures => {
    const sum = (field: Exclude<keyof DayFigures, 'day'>): number =>
      sumOf(cohorts, (cohort) => cohort.days[index]?.[field]);
    return {
      day,
      certificates: sum('certificates'),
      holders: sum('holders'),
      issued: sum('issued'),
      refused: sum('refused'),
    };
  });
  const seen = cohorts.flatMap(({ lastSeenAt }) => lastSeenAt ?? []);
  return {
    certificates: days.at(-1)?.certificates ?? 0,
    holders: days.at(-1)?.holders ?? 0,
    expiring: sumOf(cohorts, ({ expiring }) => expiring),
    issued: sumOf(days, ({ issued }) => issued),
    refused: sumOf(days, ({ refused }) => refused),
    lastSeenAt: seen.length > 0 ? latest(...seen) : null,
    days,
  };
}

function labelOf(dimension: Dimension, name: string, legacy: LegacyFeatures): string {
  if (dimension !== 'legacy') return name;
  return name === ANY_LEGACY
    ? 'Any legacy feature'
    : (legacy.all.find((feature) => feature.name === name)?.label ?? name);
}

/** A legacy feature stays listed once it has been seen, so that its last use can be read off. */
function groupUp(
  cohorts: readonly CohortFigures[],
  calendar: readonly DayFigures[],
  legacy: LegacyFeatures,
): Group[] {
  const members = new Map<string, CohortFigures[]>();
  for (const cohort of cohorts) {
    for (const id of legacy.groupsOf(cohort.traits)) {
      if (!members.has(id)) members.set(id, []);
      members.get(id)?.push(cohort);
    }
  }
  return DIMENSIONS.flatMap((dimension) =>
    [...members]
      .filter(([id]) => id.startsWith(`${dimension}:`))
      .map(([id, own]) => ({
        id,
        dimension,
        label: labelOf(dimension, id.slice(dimension.length + 1), legacy),
        ...addUp(own, calendar),
      }))
      .filter(
        ({ days }) =>
          dimension === 'legacy' || days.some((day) => day.certificates + day.issued + day.refused > 0),
      )
      .sort((a, b) => b.holders - a.holders || a.id.localeCompare(b.id)),
  );
}

function effectsOfTightening(cohorts: readonly CohortFigures[]): TighteningEffect[] {
  const profiles = [...new Set(cohorts.map(({ traits }) => traits.profile))].sort();
  return profiles.flatMap((profile) =>
    SINGLE_STEPS.map((step) => {
      const refused = cohorts.filter(
        ({ traits }) => traits.profile === profile && wouldBeRefused(traits, step),
      );
      return { profile, ...step, holders: sumOf(refused, ({ days }) => days.at(-1)?.holders) };
    }).filter(({ holders }) => holders > 0),
  );
}

/** How far the fleet has come. Its cost grows with the kinds of client and the days, not with the certificates. */
@Injectable()
export class Report {
  constructor(
    private readonly database: Database,
    private readonly reportCounts: ReportCounts,
    private readonly legacy: LegacyFeatures,
    private readonly clock: Clock,
  ) {}

  async build(days = DEFAULT_DAYS): Promise<MigrationReport> {
    if (days > MOST_DAYS) throw new OperatorError(`The report covers at most ${MOST_DAYS} days.`);
    await this.reportCounts.catchUp();
    const at = this.clock.now();
    const cohorts = await this.database.manager.transaction('REPEATABLE READ', (manager) =>
      readFigures(manager, at, days),
    );
    const calendar = emptyDays(at, days);
    return {
      at,
      expiringBefore: new Date(dayOf(later(at, SOON + DAY))),
      total: addUp(cohorts, calendar),
      groups: groupUp(cohorts, calendar, this.legacy),
      tightenings: effectsOfTightening(cohorts),
    };
  }
}
