// Reads the counts: for each cohort, its numbers now and on each day of the period.
import type { EntityManager } from 'typeorm';
import { DAY, later } from '#runtime/clock.js';
import type { ClientTraits } from './traits.js';

export const SOON = 30 * DAY;

export interface DayFigures {
  readonly day: string;
  /** At the end of the day. */
  certificates: number;
  holders: number;
  issued: number;
  refused: number;
}

export interface CohortFigures {
  readonly traits: ClientTraits;
  /** The last is today, up to now. */
  readonly days: DayFigures[];
  expiring: number;
  lastSeenAt: Date | null;
}

/** Each query gives the cohort and some of the rest. */
type Row = DayFigures & { readonly cohort: string; readonly index: number; readonly at: Date };

export const dayOf = (time: Date): string => time.toISOString().slice(0, 10);

export function emptyDays(now: Date, count: number): DayFigures[] {
  return Array.from({ length: count }, (_, index) => {
    const day = dayOf(later(now, (index + 1 - count) * DAY));
    return { day, certificates: 0, holders: 0, issued: 0, refused: 0 };
  });
}

/** Changes from before the period are booked on its first day. */
const CHANGES = `
  SELECT cohort, greatest(day - $1::date, 0) AS index, sum(certificates) AS certificates, sum(holders) AS holders
  FROM certificate_changes WHERE day <= $2 GROUP BY 1, 2`;

/** What today's changes count as gone, and is still valid. */
const REST_OF_TODAY = `
  SELECT t.cohort, count(*) AS certificates, count(*) FILTER (WHERE t.newest_until > $1) AS holders
  FROM certificates c, LATERAL (SELECT * FROM tallied_certificates WHERE id = c.id OFFSET 0) t
  WHERE c.not_after > $1 AND c.not_after < $2 AND t.active_until > $1 GROUP BY 1`;

const EXPIRING =
  'SELECT cohort, -sum(holders) AS holders FROM certificate_changes WHERE day > $1 AND day <= $2 GROUP BY 1';

const REQUESTS =
  'SELECT cohort, day - $1::date AS index, issued, refused FROM request_counts WHERE day BETWEEN $1 AND $2';

const LAST_SEEN = 'SELECT cohort, max(last_at) AS at FROM request_counts GROUP BY 1';

function addTo(days: DayFigures[], { certificates, holders }: Row): void {
  for (const day of days) {
    day.certificates += certificates;
    day.holders += holders;
  }
}

export async function readFigures(
  manager: EntityManager,
  now: Date,
  dayCount: number,
): Promise<CohortFigures[]> {
  const [first, today, soon] = [(1 - dayCount) * DAY, 0, SOON].map((offset) => dayOf(later(now, offset)));
  const calendar = emptyDays(now, dayCount);
  const cohorts = new Map<string, CohortFigures>();
  for (const { id, traits } of await manager.query<{ id: string; traits: ClientTraits }[]>(
    'SELECT * FROM cohorts',
  ))
    cohorts.set(id, { traits, days: calendar.map((day) => ({ ...day })), expiring: 0, lastSeenAt: null });

  async function each(
    sql: string,
    parameters: unknown[],
    take: (figures: CohortFigures, row: Row) => void,
  ): Promise<void> {
    for (const row of await manager.query<Row[]>(sql, parameters)) {
      const figures = cohorts.get(row.cohort);
      if (figures) take(figures, row);
    }
  }

  await each(CHANGES, [first, today], ({ days }, row) => addTo(days.slice(row.index), row));
  await each(REST_OF_TODAY, [now, new Date(dayOf(later(now, DAY)))], (figures, row) => {
    addTo(figures.days.slice(-1), row);
    figures.expiring += row.holders;
  });
  await each(EXPIRING, [today, soon], (figures, { holders }) => (figures.expiring += holders));
  await each(REQUESTS, [first, today], ({ days }, { index, issued, refused }) =>
    Object.assign(days[index] ?? {}, { issued, refused }),
  );
  await each(LAST_SEEN, [], (figures, { at }) => (figures.lastSeenAt = at));
  return [...cohorts.values()];
}
