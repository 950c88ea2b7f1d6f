// A server, database, role, URL or PGOPTIONS may set any of these for other programs. They are set by statements, since a
// pooler refuses startup parameters that it does not know.

const PINNED = {
  // Long work is no failure, and the watchdog finds what hangs. First, so that they do not cut the rest short.
  statement_timeout: '0',
  lock_timeout: '0',
  idle_session_timeout: '0',
  // An instance that hangs, or whose machine is gone, must not keep the ledger locked for the others.
  idle_in_transaction_session_timeout: '60s',
  tcp_keepalives_idle: '10',
  tcp_keepalives_interval: '5',
  tcp_keepalives_count: '3',
  // A change must see what was committed while it waited for the ledger.
  default_transaction_isolation: 'read committed',
  exit_on_error: 'off',
  // The text form of values, as pg reads and writes it.
  client_encoding: 'UTF8',
  DateStyle: 'ISO, MDY',
  IntervalStyle: 'postgres',
  TimeZone: 'UTC',
  bytea_output: 'hex',
  extra_float_digits: '3',
  array_nulls: 'on',
  // The meaning of SQL.
  standard_conforming_strings: 'on',
  transform_null_equals: 'off',
  quote_all_identifiers: 'off',
};

export const PIN_SETTINGS = Object.entries(PINNED)
  .map(([name, value]) => `SET ${name} = '${value}'`)
  .join('; ');

/**
 * Every other value of synchronous_commit waits for the disk, and is the operator's choice about standbys.
 * PostgreSQL 17 brought transaction_timeout.
 */
export const CORRECT_SETTINGS = `SELECT set_config(name, good, false)
  FROM (VALUES ('synchronous_commit', 'off', 'on'), ('transaction_timeout', '%', '0')) AS settings (name, bad, good)
  WHERE current_setting(name, true) LIKE bad`;

/**
 * Puts the schema of the installation first: `$1`, or else the one that has its tables. Otherwise a schema that is made
 * later, and comes earlier in the search path, would look like an empty database.
 */
export const PIN_SCHEMA = `SELECT name, set_config('search_path',
    concat_ws(', ', name, nullif(current_setting('search_path'), '')), false)
  FROM coalesce(
    $1, (SELECT relnamespace::regnamespace::text FROM pg_class WHERE oid = to_regclass('audit_head')),
    quote_ident(current_schema())
  ) AS name`;
