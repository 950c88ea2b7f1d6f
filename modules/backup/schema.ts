// The tables are taken from PostgreSQL's catalog, so a new one is in every backup without being listed here.
import type { EntityManager } from 'typeorm';

export interface Table {
  /** Quoted where need be, like the columns. */
  readonly name: string;
  readonly columns: readonly string[];
}

/** The text form of values depends on these settings. A slow disk must not end the transaction. */
export const PORTABLE_SESSION = `
  SET LOCAL DateStyle = ISO; SET LOCAL IntervalStyle = postgres; SET LOCAL TimeZone = UTC;
  SET LOCAL bytea_output = hex; SET LOCAL extra_float_digits = 3;
  SET LOCAL statement_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = 0`;

/** Without the tables of extensions, and without the list of migrations, which the manifest has. */
export function listTables(manager: EntityManager): Promise<Table[]> {
  return manager.query<Table[]>(`
    SELECT quote_ident(relname) AS name, array_agg(quote_ident(attname) ORDER BY attnum) AS columns
    FROM pg_class JOIN pg_attribute ON attrelid = pg_class.oid AND attnum > 0 AND NOT attisdropped
    WHERE relnamespace = to_regnamespace(quote_ident(current_schema())) AND relkind = 'r' AND relname <> 'migrations'
      AND NOT EXISTS (SELECT FROM pg_depend WHERE objid = pg_class.oid AND deptype = 'e')
    GROUP BY relname ORDER BY relname`);
}

export async function hasInstallation(manager: EntityManager): Promise<boolean> {
  return (await listTables(manager)).some(({ name }) => name === 'installation');
}
