import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import { PkiError } from '#pki/errors.js';
import { Clock, MINUTE, SECOND } from '#runtime/clock.js';
import { Jobs } from '#runtime/jobs.js';
import { Log } from '#runtime/log.js';
import { codeOf } from '#runtime/operator-error.js';
import { Database } from '#store/database.js';
import { FileExchange } from './file-exchange.js';
import { fileSettings } from './settings.js';
import { Spool, type SpoolEntry } from './spool.js';
import { looksUnfinished } from './unfinished.js';

/** A PostgreSQL advisory lock. Running instances of different releases must agree on it. */
const SPOOL_LOCK = 0x45474110;
/** How long any file must stay unchanged. */
const SETTLING = SECOND;
const LONGEST_PAUSE = 5 * MINUTE;
const FILES_AT_ONCE = 64;
export const SCAN_INTERVAL = SECOND / 2;

/** Times are this process's own, since the clock of a file server may be anywhere. */
interface Sighting {
  readonly state: string;
  readonly since: number;
  /** Not to be looked at before this time. */
  dueAt: number;
}

interface Candidate {
  readonly entry: SpoolEntry;
  readonly sighting: Sighting;
}

/** Finds the files that are ready by looking again and again, which also works where there are no change events. */
@Injectable()
export class SpoolScanner {
  private sightings = new Map<string, Sighting>();
  private listedAt = -Infinity;
  private readonly jobs: Jobs;

  constructor(
    private readonly spool: Spool,
    private readonly exchange: FileExchange,
    private readonly database: Database,
    private readonly settings: Settings,
    private readonly clock: Clock,
    log: Log,
  ) {
    this.jobs = new Jobs('spool', log);
  }

  /** A file that is slow or fails holds up no other. One that fails stays where it is. */
  async scan(stopping: AbortSignal): Promise<void> {
    let due = await this.findDue();
    if (due.length === 0) return;
    await this.exclusively((keepTurn) =>
      this.jobs.run(stopping, async () => {
        await keepTurn();
        for (const candidate of due.splice(0, FILES_AT_ONCE - this.jobs.size)) this.start(candidate);
        if (this.jobs.size > 0) await this.jobs.pause(SCAN_INTERVAL);
        if (due.length === 0 && this.clock.elapsed() - this.listedAt >= SCAN_INTERVAL)
          due = await this.findDue();
        return due.length > 0;
      }),
    );
  }

  /** A file keeps its job's name when it moves to `work`, where it is listed again. */
  private start(candidate: Candidate): void {
    const job = `${candidate.entry.subfolder}/${candidate.entry.name}`;
    if (!this.jobs.has(job)) this.jobs.start(job, () => this.take(candidate).catch(this.report));
  }

  private readonly report = (error: unknown): void => {
    // Its sender or another instance has taken it.
    if (codeOf(error) !== 'ENOENT') this.jobs.report(error);
  };

  private async findDue(): Promise<Candidate[]> {
    const { report } = this;
    await this.spool.prepare();
    const sightings = new Map<string, Sighting>();
    const due: Candidate[] = [];
    for (const entry of [
      ...(await this.spool.list('work', report)),
      ...(await this.spool.list('in', report)),
    ]) {
      const state = await this.spool.stateOf(entry).catch(report);
      if (!state) continue;
      const now = this.clock.elapsed();
      const key = [entry.stage, entry.subfolder, entry.rawName.toString('hex')].join('/');
      const earlier = this.sightings.get(key);
      const sighting = earlier?.state === state ? earlier : { state, since: now, dueAt: now + SETTLING };
      sightings.set(key, sighting);
      if (now >= sighting.dueAt) due.push({ entry, sighting });
    }
    this.sightings = sightings;
    this.listedAt = this.clock.elapsed();
    return due;
  }

  /**
   * Instances take turns. So whatever lies in `work` at the start of a turn was left there, by a crash or a delay.
   * `keepTurn` keeps the transaction from timing out as idle, and throws once the turn is lost.
   */
  private exclusively(work: (keepTurn: () => Promise<unknown>) => Promise<void>): Promise<void> {
    return this.database.manager.transaction(async (manager) => {
      const [{ isMine }] = await manager.query<[{ isMine: boolean }]>(
        'SELECT pg_try_advisory_xact_lock($1) AS "isMine"',
        [SPOOL_LOCK],
      );
      if (isMine) await work(() => manager.query('SELECT'));
    });
  }

  private async take({ entry, sighting }: Candidate): Promise<void> {
    const now = this.clock.elapsed();
    const waited = now - sighting.since;
    // Should it still be there afterwards, the pauses double.
    sighting.dueAt = now + Math.min(waited, LONGEST_PAUSE);
    if ((await this.spool.stateOf(entry)) !== sighting.state) return;
    if (entry.stage === 'work') return this.answer(entry);
    const { patience } = this.settings.of(fileSettings).spool;
    if (waited < patience && (await this.isUnfinished(entry))) {
      sighting.dueAt = sighting.since + patience;
      return;
    }
    const claimed = await this.spool.claim(entry);
    if (claimed) await this.answer(claimed);
  }

  private async isUnfinished(entry: SpoolEntry): Promise<boolean> {
    const content = await this.spool.read(entry);
    if (content instanceof PkiError) return false;
    try {
      return looksUnfinished((await this.exchange.unwrap(content)).message);
    } catch (error) {
      if (error instanceof PkiError) return false;
      throw error;
    }
  }

  /** The request goes only once its answer is on disk. After a crash in between, it is a repeat. */
  private async answer(entry: SpoolEntry): Promise<void> {
    const profile = entry.subfolder.toLowerCase() || undefined;
    const file = { name: entry.name, profile, content: await this.spool.read(entry), isSpooled: true };
    // Wrong secrets are counted for each folder, so that one sender does not hold up all.
    const { reply, answer } = await this.exchange.handle(file, profile ? `spool/${profile}` : 'spool');
    if (reply.status === 'unavailable') return;
    if (answer) await this.spool.answer(answer);
    await (reply.status === 'refused'
      ? this.spool.moveAside(entry, reply.summary)
      : this.spool.remove(entry));
  }
}
