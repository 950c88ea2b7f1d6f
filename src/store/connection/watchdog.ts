import { SECOND } from '#runtime/clock.js';
import type { Log } from '#runtime/log.js';
import { codeOf } from '#runtime/operator-error.js';
import { SqlState } from '../errors.js';
import type { Session } from './session.js';
import { Witness, type Sightings } from './witness.js';

// Time is counted in ticks, so that a process that was busy or suspended does not blame its connections.
const TICK = SECOND;
/** An idle connection is then sent an empty query, so that a dead one is found before it is needed. */
const PING_AFTER = 5;
const ASK_AFTER = 3;
/** An answer may be on its way when the server first denies that it works on one. */
const DENIALS = 3;
const GIVE_UP_AFTER = 15;
const GIVE_UP_IN_A_HURRY_AFTER = 2;
const WITNESS_PATIENCE = 5 * SECOND;
/** The progress of a large write cannot be seen, and so a slow link is assumed. */
const BYTES_PER_TICK = 250_000;

interface Watch {
  traffic: string;
  /** Ticks without traffic. */
  quiet: number;
  /** Of these, those since the server last said that it works on the answer. */
  unexplained: number;
  denials: number;
}

const afterTraffic = (traffic: string): Watch => ({ traffic, quiet: 0, unexplained: 0, denials: 0 });

/**
 * Finds connections that neither answer nor fail, as after a failover. No time limit can tell those from a long
 * statement or a wait for a lock, so the server is asked whether it works on the answer.
 */
export class Watchdog {
  private readonly watches = new Map<Session, Watch>();
  /** The marks of sessions whose connection is gone, and which may live on with their locks. */
  private readonly abandoned = new Set<string>();
  private readonly timer = setInterval(() => this.tick(), TICK).unref();
  private readonly witness: Witness;
  private inquiry: Promise<void> | undefined;
  private isInAHurry = false;

  constructor(
    newSession: () => Session,
    private readonly log: Log,
  ) {
    this.witness = new Witness(newSession, WITNESS_PATIENCE);
  }

  get sessions(): Session[] {
    return [...this.watches.keys()];
  }

  watch(session: Session): void {
    this.watches.set(session, afterTraffic(''));
    session.once('end', () => {
      this.watches.delete(session);
      this.abandon(session);
    });
  }

  /** From now on, no answer is awaited for long, whatever the server does. */
  hurry(): void {
    this.isInAHurry = true;
  }

  async stop(): Promise<void> {
    clearInterval(this.timer);
    for (const session of this.sessions) {
      this.abandon(session);
      session.leave();
    }
    this.witness.dismiss();
    await this.inquiry;
    // Or the next start would wait for their locks.
    if (this.abandoned.size > 0) await this.inquire(new Map());
    this.witness.dismiss();
  }

  private abandon(session: Session): void {
    if (session.isEstablished && !session.isIdle) this.abandoned.add(session.mark);
  }

  private tick(): void {
    const suspects = new Map<Session, Watch>();
    for (const [session, last] of this.watches) {
      const { bytesRead, writableLength } = session.socket;
      const traffic = `${bytesRead} ${writableLength} ${String(session.isWaiting)}`;
      const watch = traffic === last.traffic ? last : afterTraffic(traffic);
      this.watches.set(session, watch);
      watch.quiet++;
      if (session.isEstablished && session.isIdle) this.tend(session, watch);
      else if (this.isSuspect(session, watch)) suspects.set(session, watch);
    }
    if (this.inquiry) return;
    if (suspects.size === 0 && this.abandoned.size === 0) this.witness.dismiss();
    else this.inquiry = this.inquire(suspects).finally(() => (this.inquiry = undefined));
  }

  private tend(session: Session, { quiet }: Watch): void {
    // It has served for reading. The next one may be able to write.
    if (session.isReadOnly) session.drop('The database is read-only.');
    else if (quiet >= PING_AFTER) session.query('').catch(() => undefined);
  }

  /** Drops a session that has been waited for long enough. */
  private isSuspect(session: Session, watch: Watch): boolean {
    if (session.isEstablished && !session.isWaiting) return false;
    const allowance = session.socket.writableLength / BYTES_PER_TICK;
    const isOverdue = this.isInAHurry
      ? watch.quiet > GIVE_UP_IN_A_HURRY_AFTER
      : ++watch.unexplained > GIVE_UP_AFTER + allowance;
    if (isOverdue) this.giveUp(session, 'The database does not answer.');
    return !isOverdue && session.isEstablished && watch.quiet >= ASK_AFTER + allowance;
  }

  private async inquire(suspects: ReadonlyMap<Session, Watch>): Promise<void> {
    const abandoned = [...this.abandoned];
    let sightings: Sightings;
    try {
      sightings = await this.witness.ask(
        [...suspects.keys()].map(({ mark }) => mark),
        abandoned,
      );
    } catch (error) {
      // A server that has no room for the witness is alive, and long work on it goes on.
      if (codeOf((error as Error).cause) === SqlState.tooManyConnections)
        for (const watch of suspects.values()) watch.unexplained = 0;
      return;
    }
    for (const mark of abandoned) if (!sightings.has(mark)) this.abandoned.delete(mark);
    for (const [session, watch] of suspects) {
      if (this.watches.get(session) !== watch) continue;
      if (sightings.get(session.mark) === 'working') watch.unexplained = watch.denials = 0;
      else if (++watch.denials === DENIALS)
        this.giveUp(session, 'The connection to the database went silent.');
    }
  }

  private giveUp(session: Session, reason: string): void {
    this.log.warn('a database connection was given up', { server: session.address, reason });
    session.drop(reason);
  }
}
