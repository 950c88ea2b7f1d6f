// Plain SQL over TypeORM's entity metadata, for the paths where building a query costs more than running it.
import type { EntityManager, EntityMetadata, EntityTarget, ObjectLiteral } from 'typeorm';

function toJson(value: unknown): string {
  if (Buffer.isBuffer(value)) return `"\\\\x${value.toString('hex')}"`;
  if (value instanceof Date) return `"${value.toISOString()}"`;
  return Array.isArray(value) ? `[${value.map(toJson).join()}]` : JSON.stringify(value ?? null);
}

/** Written as text, which takes half the time of building an object for `JSON.stringify`. */
function toRecord(columns: EntityMetadata['columns'], row: ObjectLiteral): string {
  let fields = '';
  for (const { databaseName, propertyName } of columns) {
    const value: unknown = row[propertyName];
    if (value !== null && value !== undefined) fields += `${fields && ','}"${databaseName}":${toJson(value)}`;
  }
  return `{${fields}}`;
}

/** Inserts any number of rows with one statement and one parameter. */
export async function insertRows<Row extends ObjectLiteral>(
  manager: EntityManager,
  entity: EntityTarget<Row>,
  rows: readonly Row[],
  onConflict = '',
): Promise<void> {
  if (rows.length === 0) return;
  const { tableName, columns } = manager.dataSource.getMetadata(entity);
  const records = rows.map((row) => toRecord(columns, row));
  await manager.query(
    `INSERT INTO ${tableName} SELECT * FROM json_populate_recordset(NULL::${tableName}, $1) ${onConflict}`,
    [`[${records.join()}]`],
  );
}

/** `clauses` is SQL from WHERE on, and takes values only as `$1`, `$2`… */
export function selectRows<Row extends ObjectLiteral>(
  manager: EntityManager,
  entity: EntityTarget<Row>,
  clauses: string,
  parameters: unknown[] = [],
): Promise<Row[]> {
  const { tableName, columns } = manager.dataSource.getMetadata(entity);
  const list = columns.map(
    ({ databaseName, propertyName }) => `${tableName}.${databaseName} AS "${propertyName}"`,
  );
  return manager.query<Row[]>(`SELECT ${list.join(', ')} FROM ${tableName} ${clauses}`, parameters);
}

/** The rows whose column has one of the values; no query where there are none. */
export async function selectWhereIn<Row extends ObjectLiteral>(
  manager: EntityManager,
  entity: EntityTarget<Row>,
  column: string,
  values: readonly unknown[],
): Promise<Row[]> {
  const wanted = [...new Set(values)].filter((value) => value !== undefined && value !== null);
  return wanted.length === 0 ? [] : selectRows(manager, entity, `WHERE ${column} = ANY($1)`, [wanted]);
}

export const byId = <Row extends { id: string }>(rows: readonly Row[]): Map<string, Row> =>
  new Map(rows.map((row) => [row.id, row]));

/** Writes every column of a row that has an `id`. */
export async function updateRow<Row extends { id: string }>(
  manager: EntityManager,
  entity: EntityTarget<Row>,
  row: Row,
): Promise<Row> {
  const { tableName, columns } = manager.dataSource.getMetadata(entity);
  const names = columns.map(({ databaseName }) => databaseName).join(', ');
  await manager.query(
    `UPDATE ${tableName} SET (${names}) = (SELECT ${names} FROM json_populate_record(NULL::${tableName}, $2)) WHERE id = $1`,
    [row.id, toRecord(columns, row)],
  );
  return row;
}

/**
 * Queries that are begun together share one round trip. Unlike `Promise.all` this lets all of them end
 * before it throws, so that none can run on after its transaction was rolled back.
 */
export async function together<Queries extends readonly unknown[] | []>(
  queries: Queries,
): Promise<{ -readonly [Index in keyof Queries]: Awaited<Queries[Index]> }> {
  const all = Promise.all(queries);
  await Promise.allSettled([all, ...queries]);
  return all;
}
