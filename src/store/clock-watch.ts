import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { doubtEndsAt, jumpSince, nextReading, type ClockReading } from '#runtime/clock-jumps.js';
import { Clock, CLOCK_SKEW, formatSpan, later, MINUTE, SECOND } from '#runtime/clock.js';
import { Log } from '#runtime/log.js';
import { messageOf } from '#runtime/operator-error.js';
import { Scheduler } from '#runtime/scheduler.js';
import { within } from '#runtime/within.js';
import { Database } from './database.js';
import { ClockRow } from './entities/clock.js';
import { Ledger, type Change } from './ledger.js';
import { insertRows, selectRows, together } from './rows.js';

const READING_INTERVAL = MINUTE;
const NOTING_INTERVAL = 1.5 * READING_INTERVAL;
const PATIENCE_AT_START = 3 * SECOND;

interface Comparison {
  readonly stored: ClockReading | undefined;
  readonly reading: ClockRow;
  readonly jump: number;
  /** When it was made. */
  readonly elapsed: number;
}

export interface TrustedTime {
  /** By the clock. */
  readonly now: Date;
  /** Has come even if the clock's last jump was wrong. Whatever cannot be undone goes by this. */
  readonly certain: Date;
  /** A wait that began at this time or later has been measured by one steady clock. */
  readonly steadySince: Date;
}

/** Whether it is a doubted jump that makes a wait since then seem so long. */
export const spansJump = ({ now, certain, steadySince }: TrustedTime, since: Date): boolean =>
  certain < now && since < steadySince;

/** It must do no harm if the earlier time was the right one after all. */
type Repair = (change: Change) => Promise<unknown>;

/** Notices when the clock jumps, also between two runs or two instances, by noting the time in the database. */
@Injectable()
export class ClockWatch {
  private last: Comparison | undefined;
  private taking: Promise<void> | undefined;
  private readonly repairs: Repair[] = [];
  private warnedOf: Date | null = null;

  constructor(
    private readonly database: Database,
    private readonly ledger: Ledger,
    private readonly clock: Clock,
    private readonly log: Log,
    scheduler: Scheduler,
  ) {
    // Also for a jump that a command or another instance has noticed first.
    scheduler.every(SECOND, 'clock', async () => this.warnOfDoubt(await this.reading()));
  }

  /** Before a command or a server does anything by this clock. One that only reads must work while nothing can be committed. */
  async onApplicationBootstrap(): Promise<void> {
    await within(PATIENCE_AT_START, this.reading(), 'The database does not finish a commit.').catch(
      (error: unknown) => this.log.debug('the time could not be noted', { error: messageOf(error) }),
    );
  }

  /** Call while modules initialize. For times that were stored while the clock was ahead. */
  whenSetBack(repair: Repair): void {
    this.repairs.push(repair);
  }

  /** As far as this process knows, without asking the database. */
  get lastJumpAt(): Date | null {
    return this.last?.reading.jumpedAt ?? null;
  }

  /** Not for use inside a change. */
  async time(): Promise<TrustedTime> {
    const [now, { doubtedLead, jumpedAt }] = await this.present();
    return { now, certain: later(now, -Math.max(doubtedLead, 0)), steadySince: jumpedAt ?? new Date(0) };
  }

  async reading(): Promise<ClockReading> {
    return (await this.present())[1];
  }

  /** The time, and a reading that accounts for it. The clock may jump while one is being taken, so a new one is checked too. */
  private async present(): Promise<[Date, ClockReading]> {
    for (;;) {
      if (this.last) {
        const { reading } = this.last;
        const [now, elapsed] = [this.clock.now(), this.clock.elapsed() - this.last.elapsed];
        const drift = now.getTime() - reading.readAt.getTime() - elapsed;
        if (Math.abs(elapsed) < READING_INTERVAL && Math.abs(drift) <= CLOCK_SKEW) return [now, reading];
      }
      await (this.taking ??= this.take().finally(() => (this.taking = undefined)));
    }
  }

  /** Only a jump takes the ledger's lock, so that no command waits for it at its start. */
  private async take(): Promise<void> {
    let comparison = await this.compare(this.database.manager);
    const { stored, reading, jump } = comparison;
    if (jump !== 0) comparison = await this.noteJump();
    else if (!stored || later(stored.readAt, NOTING_INTERVAL) < reading.readAt) await this.note(comparison);
    this.last = comparison;
  }

  /** Losing this does no harm, so it waits for no standby. */
  private note({ stored, reading }: Comparison): Promise<void> {
    return this.database.manager.transaction(async (manager) => {
      await manager.query(`SET LOCAL synchronous_commit = off`);
      if (stored) await manager.update(ClockRow, { readAt: stored.readAt }, reading);
      else await insertRows(manager, ClockRow, [reading], 'ON CONFLICT DO NOTHING');
    });
  }

  private async compare(manager: EntityManager): Promise<Comparison> {
    const [[stored], [{ time }]] = await together([
      selectRows(manager, ClockRow, ''),
      manager.query<[{ time: Date }]>('SELECT clock_timestamp() AS time'),
    ]);
    const [now, elapsed] = [this.clock.now(), this.clock.elapsed()];
    const aheadOfDatabase = Date.now() - time.getTime();
    const last = stored ?? { readAt: now, doubtedLead: 0, jumpedAt: null };
    const witness = this.last
      ? { elapsed: elapsed - this.last.elapsed }
      : { gained: aheadOfDatabase - (stored?.aheadOfDatabase ?? aheadOfDatabase) };
    const jump = jumpSince(last, now, witness);
    return { stored, reading: { ...nextReading(last, now, jump), id: true, aheadOfDatabase }, jump, elapsed };
  }

  private async noteJump(): Promise<Comparison> {
    const comparison = await this.ledger.write(async (change) => {
      const found = await this.compare(change.manager);
      const { stored, reading, jump } = found;
      if (!stored || jump === 0) return found; // Another process was first.
      await change.manager.update(ClockRow, { id: true }, reading);
      change.audit({
        actor: 'gateway',
        action: 'clock.jumped',
        target: reading.readAt.toISOString(),
        details: { from: stored.readAt.toISOString() },
      });
      if (jump < 0) for (const repair of this.repairs) await repair(change);
      return found;
    });
    const { stored, reading, jump } = comparison;
    if (jump < 0)
      this.log.alert(`the clock has gone back by ${formatSpan(jump)}`, {
        from: stored?.readAt,
        to: reading.readAt,
      });
    this.warnOfDoubt(reading);
    return comparison;
  }

  private warnOfDoubt(reading: ClockReading): void {
    const { doubtedLead, jumpedAt, readAt } = reading;
    if (doubtedLead <= 0 || Number(jumpedAt) === Number(this.warnedOf)) return;
    this.warnedOf = jumpedAt;
    this.log.alert(
      `the clock has jumped ahead by ${formatSpan(doubtedLead)}, unless the gateway was stopped for that long. ` +
        'If the time is wrong, correct it: certificates and CRLs are dated by it. For now nothing is revoked, lapses or is deleted because of the jump.',
      { now: readAt, believedAt: doubtEndsAt(reading) },
    );
  }
}
