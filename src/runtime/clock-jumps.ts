// Tells a clock that has jumped from time that has passed, as far as that can be told.
import { CLOCK_SKEW, DAY, later } from './clock.js';

/** A process that starts cannot tell downtime from a jump. It takes this much for downtime. */
const USUAL_DOWNTIME = DAY;
/** A jump is believed once the clock has kept to it for as long again, or for this long. */
const LONGEST_DOUBT = DAY;

export interface ClockReading {
  readonly readAt: Date;
  /** How far jumps that are not believed yet have put the clock ahead, in milliseconds. Negative for behind. */
  readonly doubtedLead: number;
  /** When the last jump was noticed, by the clock after it. */
  readonly jumpedAt: Date | null;
}

/** What tells how much time has passed since the last reading. */
export type Witness =
  /** This process has run for so long since its own. */
  | { readonly elapsed: number }
  /** For one that starts: by how much its machine's clock has gained on the database's. Both may be wrong together. */
  | { readonly gained: number };

/** The size of a jump since the last reading by any process, or 0. */
export function jumpSince({ readAt }: ClockReading, now: Date, witness: Witness): number {
  const difference = now.getTime() - readAt.getTime();
  if (difference < -CLOCK_SKEW) return difference;
  if ('gained' in witness && difference > USUAL_DOWNTIME) return difference;
  const unexplained =
    'gained' in witness ? Math.min(witness.gained, difference) : difference - witness.elapsed;
  return unexplained > CLOCK_SKEW ? unexplained : 0;
}

export const doubtEndsAt = ({ readAt, jumpedAt, doubtedLead }: ClockReading): Date =>
  later(jumpedAt ?? readAt, Math.min(Math.abs(doubtedLead), LONGEST_DOUBT));

export function nextReading(last: ClockReading, now: Date, jump: number): ClockReading {
  if (jump === 0)
    return {
      readAt: now,
      doubtedLead: now < doubtEndsAt(last) ? last.doubtedLead : 0,
      jumpedAt: last.jumpedAt,
    };
  // A jump ahead may undo one back, or repeat the error that that one mended. It is doubted in full.
  const lead = Math.max(last.doubtedLead, 0) + jump;
  // The downtime around a jump and its correction keeps the two from adding up to nothing.
  const isCorrection = jump < 0 && last.doubtedLead > 0 && Math.abs(lead) < USUAL_DOWNTIME;
  return { readAt: now, doubtedLead: isCorrection ? 0 : Math.round(lead), jumpedAt: now };
}
