// A database whose defaults were chosen for other programs.
import { describe, expect, it } from 'vitest';
import { formatSerial } from '#pki/x509/serial.js';
import { Database } from '#store/database.js';
import { Ledger } from '#store/ledger.js';
import { sendCmp } from '../support/cmp-messages.js';
import { PATIENCE } from '../support/mail.js';
import { setStatus } from '../support/status.js';
import { BIN, createDatabase, type TestGateway } from '../support/test-gateway.js';
import { connectTo, newRequest, openInstallation, serve } from './installation.js';
import { expectInvariants, Released } from './invariants.js';

const UNUSUAL = {
  DateStyle: 'SQL, DMY',
  IntervalStyle: 'sql_standard',
  TimeZone: 'Asia/Kathmandu',
  bytea_output: 'escape',
  client_encoding: 'LATIN1',
  extra_float_digits: '-10',
  array_nulls: 'off',
  standard_conforming_strings: 'off',
  transform_null_equals: 'on',
  quote_all_identifiers: 'on',
  default_transaction_isolation: 'repeatable read',
  synchronous_commit: 'off',
  exit_on_error: 'on',
  statement_timeout: '5s',
  lock_timeout: '1ms',
  transaction_timeout: '5s',
  idle_session_timeout: '2s',
  idle_in_transaction_session_timeout: '1ms',
};

async function databaseWith(settings: Record<string, string>) {
  const url = await createDatabase();
  const admin = await connectTo(url);
  for (const [name, value] of Object.entries(settings))
    await admin.query(`ALTER DATABASE ${admin.database} SET ${name} = '${value}'`);
  return { ENROLLGATE_DATABASE_URL: url };
}

async function ocspStatus(gateway: TestGateway, serial: string) {
  const ca = await gateway.caFile();
  const question = ['-issuer', ca, '-serial', `0x${serial}`, '-url', `${gateway.url}/ocsp`];
  return gateway.work.openssl('ocsp', '-CAfile', ca, ...question);
}

describe('with unusual defaults', () => {
  it('two instances enroll side by side, OCSP tells of a revocation, and a backup restores', async () => {
    const first = await (await openInstallation(await databaseWith(UNUSUAL))).start();
    const second = await (await openInstallation(first.env)).start();
    const token = await first.token({ uses: 100 });
    const released = new Released();
    await Promise.all(
      Array.from({ length: 40 }, async (_, index) => {
        const message = await newRequest(token, `CN=証明書 \\\\ ${index}`);
        const { certificate, text } = await sendCmp(index % 2 ? first : second, message);
        expect(certificate, text).toBeDefined();
        released.add(message, certificate);
      }),
    );
    const serial = formatSerial(released.certificates[0].serial);
    expect(await ocspStatus(first, serial)).toContain(': good');
    await setStatus(second, serial, 'keyCompromise');
    expect(await ocspStatus(first, serial)).toContain(': revoked');

    const file = first.work.fresh('backup');
    await first.cliJson('backup', file);
    const env = { ...first.env, ...(await databaseWith(UNUSUAL)) };
    expect(await first.work.run(process.execPath, [BIN, 'restore', file], env)).toMatchObject({ code: 0 });
    expect(await (await openInstallation(env)).certificate(serial)).toEqual(await first.certificate(serial));
    await expectInvariants(first, released);
  });

  it('none of them reaches a session, and a stricter choice about standbys does', async () => {
    const gateway = await openInstallation(await databaseWith(UNUSUAL));
    for (const [name, value] of Object.entries(UNUSUAL))
      expect((await gateway.sql('SELECT current_setting($1) AS value', [name]))[0].value, name).not.toBe(
        value,
      );
    const strict = await openInstallation(await databaseWith({ synchronous_commit: 'remote_apply' }));
    expect(await strict.sql('SHOW synchronous_commit')).toEqual([{ synchronous_commit: 'remote_apply' }]);
  });
});

it('a time in another style is an error, and never "no time"', async () => {
  const { manager } = (await openInstallation()).get(Database);
  const reading = manager.transaction(async (inside) => {
    await inside.query(`SET LOCAL DateStyle = 'SQL, DMY'`);
    return inside.query('SELECT now()');
  });
  await expect(reading).rejects.toThrow('not in the ISO style');
});

it('a schema that comes before the installation in the search path does not make a new CA', async () => {
  const gateway = await openInstallation();
  const keys = await gateway.sql('SELECT id FROM issuer_keys ORDER BY id');
  await gateway.sql('CREATE SCHEMA enrollgate'); // The search path begins with the role's name.
  const again = await openInstallation(gateway.env);
  expect(await again.sql('SELECT id FROM issuer_keys ORDER BY id')).toEqual(keys);
});

it('a search path that names a schema puts the installation there', async () => {
  const env = await databaseWith({ search_path: 'My PKI' });
  await (await connectTo(env.ENROLLGATE_DATABASE_URL)).query('CREATE SCHEMA "My PKI"');
  const gateway = await openInstallation(env);
  expect(await gateway.sql('SELECT count(*) FROM "My PKI".issuers')).toEqual([{ count: 2 }]);
});

describe('a database that is not in UTF-8', () => {
  it.each(['LATIN1', 'SQL_ASCII'])('is refused while it is empty: %s', async (encoding) => {
    const url = new URL(await createDatabase());
    const admin = await connectTo(url.href);
    url.pathname += '_other';
    await admin.query(`CREATE DATABASE ${url.pathname.slice(1)} ENCODING ${encoding} TEMPLATE template0`);
    await expect(openInstallation({ ENROLLGATE_DATABASE_URL: url.href })).rejects.toThrow(
      `has the encoding ${encoding}, and names in certificates need UTF8`,
    );
  });

  it('still opens once it is in use, with a warning, so that it can be moved', async () => {
    const gateway = await openInstallation();
    await gateway.sql(
      `UPDATE pg_database SET encoding = pg_char_to_encoding('LATIN1') WHERE datname = current_database()`,
    );
    expect(await gateway.cli('backup', gateway.work.fresh('backup'))).toMatchObject({ code: 0 });
    await expect.poll((await serve(gateway)).log, PATIENCE).toContain('Make a backup, and restore it');
  });
});

describe('a failed transaction reports its first error', () => {
  const failure = `DO $$ BEGIN RAISE 'no room' USING ERRCODE = 'disk_full'; END $$`;

  it('though a write behind it fails too', async () => {
    const ledger = (await openInstallation()).get(Ledger);
    const writing = ledger.write(async (change) => {
      const first = change.manager.query(failure);
      change.send(change.manager.query('UPDATE installation SET revision = revision'));
      await first;
    });
    await expect(writing).rejects.toMatchObject({ code: '53100' });
  });

  it('though the error was caught, and PostgreSQL takes the COMMIT', async () => {
    const { manager } = (await openInstallation()).get(Database);
    const writing = manager.transaction((inside) => inside.query(failure).catch(() => undefined));
    await expect(writing).rejects.toMatchObject({ code: '53100' });
  });
});
