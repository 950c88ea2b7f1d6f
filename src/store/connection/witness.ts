import type { Session } from './session.js';

/** How a session stands on the server. One that is not there has no entry. */
export type Sightings = ReadonlyMap<string, 'working' | 'waiting for its client'>;

/** A session that is abandoned is ended only while it waits for its client, and so never in the middle of a commit. */
const LOOK_AND_END = `
  WITH found AS MATERIALIZED (
    SELECT mark::text, pid, coalesce(wait_event_type = 'Client', false) AS waits
    FROM unnest($1::bigint[] || $2::bigint[]) AS mark
    JOIN pg_locks ON locktype = 'advisory' AND objsubid = 1 AND (classid::bigint << 32 | objid::bigint) = mark
    JOIN pg_stat_activity USING (pid)
  )
  SELECT mark, waits, CASE WHEN waits AND mark::bigint = ANY($2) THEN pg_terminate_backend(pid) END FROM found`;

/** A new connection, over which the server is asked about the old ones. */
export class Witness {
  private session: Session | undefined;

  constructor(
    private readonly newSession: () => Session,
    private readonly patience: number,
  ) {}

  /** Also ends the abandoned sessions, which may hold locks. Both lists hold marks. */
  async ask(suspects: readonly string[], abandoned: readonly string[]): Promise<Sightings> {
    const session = (this.session ??= this.newSession());
    const timer = setTimeout(() => session.drop('The database does not answer.'), this.patience);
    try {
      if (!session.isEstablished) {
        await session.connect();
        // Only the role that logged in may see and end its sessions.
        await session.query('SET ROLE NONE');
      }
      const { rows } = await session.query<{ mark: string; waits: boolean }>(LOOK_AND_END, [
        suspects,
        abandoned,
      ]);
      return new Map(rows.map(({ mark, waits }) => [mark, waits ? 'waiting for its client' : 'working']));
    } catch (error) {
      this.dismiss();
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  dismiss(): void {
    this.session?.leave();
    this.session = undefined;
  }
}
