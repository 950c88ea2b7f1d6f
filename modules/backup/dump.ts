import type { EntityManager } from 'typeorm';
import type { Frame } from './backup-file.js';
import { listTables, PORTABLE_SESSION, type Table } from './schema.js';

const FRAME_CHARACTERS = 2 ** 21;
/** Large rows can follow small ones, and one read is in memory whole. */
const MAX_ROWS_PER_READ = 200;

/** A frame becomes one string, and Node's strings end at 512 MiB. */
function* inFrames(rows: readonly string[]): Generator<string[]> {
  let start = 0;
  let characters = 0;
  for (const [index, row] of rows.entries()) {
    characters += row.length;
    if (characters < FRAME_CHARACTERS && index < rows.length - 1) continue;
    yield rows.slice(start, index + 1);
    start = index + 1;
    characters = 0;
  }
}

/** A row may be a token or a whole CRL, so each read is sized by the one before. */
async function* dumpTable(manager: EntityManager, { name, columns }: Table): AsyncGenerator<Frame> {
  await manager.query(
    `DECLARE dump NO SCROLL CURSOR FOR SELECT ROW(${columns.join(', ')})::text AS text FROM ${name}`,
  );
  for (let count = 1; ;) {
    const rows = (await manager.query<{ text: string }[]>(`FETCH ${count} FROM dump`)).map(
      ({ text }) => text,
    );
    if (rows.length === 0) break;
    for (const part of inFrames(rows)) yield { kind: 'rows', table: name, columns, rows: part };
    const characters = rows.reduce((sum, row) => sum + row.length, 0);
    count = Math.min(Math.ceil((count * FRAME_CHARACTERS) / characters), count * 2, MAX_ROWS_PER_READ);
  }
  await manager.query('CLOSE dump');
}

/** Call in a REPEATABLE READ transaction: its snapshot is what makes the tables agree, and it blocks no writer. */
export async function* dumpDatabase(manager: EntityManager, now: Date): AsyncGenerator<Frame> {
  await manager.query(PORTABLE_SESSION);
  const applied = await manager.query<{ name: string }[]>('SELECT name FROM migrations ORDER BY id');
  yield { kind: 'manifest', createdAt: now.toISOString(), migrations: applied.map(({ name }) => name) };
  for (const table of await listTables(manager)) yield* dumpTable(manager, table);
  const sequences = await manager.query<{ name: string; value: string }[]>(`
    SELECT quote_ident(sequencename) AS name, last_value::text AS value FROM pg_sequences
    WHERE schemaname = current_schema() AND last_value IS NOT NULL AND sequencename <> 'migrations_id_seq'`);
  for (const sequence of sequences) yield { kind: 'sequence', ...sequence };
}
