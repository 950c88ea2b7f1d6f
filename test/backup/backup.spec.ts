import { copyFileSync, existsSync, mkdirSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { Server } from '#dispatch/server.js';
import { MIGRATIONS } from '#migrations/index.js';
import { SqlMigration } from '#migrations/sql-migration.js';
import { readBackupFile, writeBackupFile } from '#modules/backup/backup-file.js';
import { Backups } from '#modules/backup/backups.js';
import { Restore } from '#modules/backup/restore.js';
import { AuditTrail } from '#store/audit-trail.js';
import { Vault } from '#store/vault.js';
import { importCertificates } from '../support/old-ca.js';
import { OpenSslCmp, signedBy, type Holder } from '../support/openssl-cmp.js';
import { loadSettings } from '../support/parts.js';
import { createDatabase, TestGateway, useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const { work } = gateway;
const keyFile = work.path('data/master.key');
let holder: Holder;
let backup: string;

async function backUp(source = gateway) {
  const path = work.fresh('backup');
  await source.get(Backups).create('test', path);
  return path;
}

/** A gateway that has not started, with an empty database. */
async function emptyTarget() {
  const target = new TestGateway({
    ENROLLGATE_DATA: work.fresh('data'),
    ENROLLGATE_DATABASE_URL: await createDatabase(),
  });
  onTestFinished(() => target.stop());
  return target;
}

async function restore(path: string, { env }: TestGateway, key = keyFile) {
  const { database, foreignTables } = await (await Restore.check(await loadSettings(env), path, key)).run();
  try {
    return { foreignTables, content: await contentOf((query) => database.manager.query(query)) };
  } finally {
    await database.close();
  }
}

async function contentOf(sql: (query: string) => Promise<Record<string, string>[]>) {
  const content = {};
  for (const { tablename } of await sql(`SELECT tablename FROM pg_tables WHERE schemaname = 'public'`))
    content[tablename] = await sql(`SELECT t::text FROM "${tablename}" t ORDER BY 1`);
  content['constraints'] = await sql(
    `SELECT conname, pg_get_constraintdef(oid) FROM pg_constraint WHERE connamespace = 'public'::regnamespace ORDER BY 1, 2`,
  );
  return content as Record<string, unknown[]>;
}

/** Until the test ends, this process is a release with one more migration. */
function addMigration(name: string, statements: string) {
  const Later = class extends SqlMigration {
    sql = statements;
  };
  MIGRATIONS.push(Object.defineProperty(Later, 'name', { value: name }) as never);
  onTestFinished(() => void MIGRATIONS.pop());
}

beforeAll(async () => {
  holder = await new OpenSslCmp(gateway).enroll('veteran');
  backup = await backUp();
});

describe('a restored backup', () => {
  it('renews an old certificate, has an intact audit trail, and catches up from the last CRL', async () => {
    const cmp = new OpenSslCmp(gateway);
    const revokedLater = await cmp.enroll('revoked later');
    const path = work.fresh('backup');
    expect(await gateway.cliJson('backup', path)).toMatchObject({ rows: { issuers: 2 } });
    expect(statSync(path).mode & 0o777).toBe(0o600);
    await cmp.revoke(revokedLater);
    const lastCrl = work.write((await gateway.request('/ca/default.crl')).body);

    const target = await emptyTarget();
    expect((await target.cli('restore', path)).stderr).toContain('opens only with its master key');
    expect((await target.cli('restore', path, '--master-key', keyFile, '--check')).code).toBe(0);
    expect(existsSync(target.env.ENROLLGATE_DATA)).toBe(false);
    await target.cliJson('restore', path, '--master-key', keyFile);
    await target.start();

    const renewed = await new OpenSslCmp(target).obtain('kur', signedBy(holder));
    expect(await work.openssl('verify', '-CAfile', await gateway.caFile(), renewed.cert)).toContain('OK');
    await importCertificates(target, [lastCrl]);
    expect(await target.certificate(revokedLater.serial)).toMatchObject({ status: 'revoked' });
    expect(await target.get(AuditTrail).verify()).toMatchObject({ intact: true });
    expect(await target.get(AuditTrail).list({ action: 'backup.restored' })).toHaveLength(1);
  });

  it('is one moment of a gateway that keeps writing', async () => {
    let isDone = false;
    const writers = [1, 2, 3].map(async () => {
      while (!isDone) await gateway.token();
    });
    const path = await backUp().finally(() => (isDone = true));
    await Promise.all(writers);

    const target = await emptyTarget();
    await restore(path, target);
    await target.start();
    const tokens = await target.sql('SELECT id FROM tokens');
    expect(tokens.length).toBeLessThan((await gateway.sql('SELECT id FROM tokens')).length);
    expect(await target.get(AuditTrail).list({ action: 'token.created' })).toHaveLength(tokens.length);
    expect(await target.get(AuditTrail).verify()).toMatchObject({ intact: true });
  });

  it('has every row of every table, whatever a migration has made', async () => {
    addMigration(
      'Odd1900000000000',
      `CREATE TABLE "order" (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, next int REFERENCES "order",
         "select" text, data jsonb, list bytea[], at timestamptz, ratio float8);
       INSERT INTO "order" ("select") VALUES ('from the migration');
       CREATE TABLE single (value text)`,
    );
    const source = await new TestGateway({ ENROLLGATE_MASTER_KEY: String(work.read(keyFile)) }).start();
    onTestFinished(() => source.stop());
    await source.get(Server).stop();
    await source.sql(
      `INSERT INTO "order" VALUES (DEFAULT, 3, $1, 'null', $2, now(), 0.1::float8 + 0.2), (DEFAULT, 2, '', NULL, '{}', NULL, NULL)`,
      ['a "b",\n(c) \\ ü 😀', [Buffer.of(0, 255), null]],
    );
    await source.sql(`INSERT INTO single VALUES (NULL), (''), ('NULL'); CREATE TABLE visitor AS SELECT 1`);
    await source.sql('UPDATE installation SET public_url_is_restored = true'); // As a restore leaves it.
    const { visitor, ...before } = await contentOf((query) => source.sql(query));
    expect(visitor).toHaveLength(1);

    const target = await emptyTarget();
    const { content, foreignTables } = await restore(await backUp(source), target);
    expect(foreignTables).toEqual(['visitor']);
    expect({ ...content, migrations: [] }).toEqual({ ...before, migrations: [] });
    await target.start();
    expect(await target.sql('INSERT INTO "order" DEFAULT VALUES RETURNING id')).toEqual([{ id: 4 }]);
  });

  it('passes through the migrations of a later release', async () => {
    addMigration(
      'Later1900000000000',
      `ALTER TABLE tokens RENAME reference TO label; CREATE TABLE labels AS SELECT label FROM tokens`,
    );
    expect((await restore(backup, await emptyTarget())).content.labels).toHaveLength(1);
  });
});

describe('restore refuses', () => {
  it('to overwrite an installation', async () => {
    const { ref } = await gateway.token();
    await expect(restore(backup, gateway)).rejects.toThrow('never overwrites');
    expect(await gateway.sql('SELECT id FROM tokens WHERE reference = $1', [ref])).toHaveLength(1);
  });

  it('another master key, and never replaces one', async () => {
    const target = await emptyTarget();
    await expect(restore(backup, target, work.write('x'.repeat(64)))).rejects.toThrow('another master key');
    const present = join(target.env.ENROLLGATE_DATA, 'master.key');
    mkdirSync(target.env.ENROLLGATE_DATA);
    writeFileSync(present, 'y'.repeat(64));
    await expect(restore(backup, target)).rejects.toThrow('is never replaced');
    expect(String(work.read(present))).toBe('y'.repeat(64));
  });

  /** The first line, and then each frame with its length. */
  function partsOf(file: Buffer) {
    const parts = [file.subarray(0, file.indexOf('\n') + 1)];
    for (let start = parts[0].length; start < file.length; start += parts.at(-1)!.length)
      parts.push(file.subarray(start, start + 4 + file.readUInt32BE(start)));
    return parts;
  }

  it.each<[string, (parts: Buffer[]) => Buffer[] | Promise<Buffer[]>, string]>([
    ['is cut inside a frame', (parts) => [Buffer.concat(parts).subarray(0, -1)], 'cut short'],
    ['is cut between frames', (parts) => parts.slice(0, -1), 'cut short'],
    ['lacks a frame', (parts) => parts.toSpliced(3, 1), 'damaged or changed'],
    ['has frames out of order', (parts) => parts.with(2, parts[3]).with(3, parts[2]), 'damaged or changed'],
    ['has a bit changed', (parts) => ((parts[4][30] ^= 1), parts), 'damaged or changed'],
    [
      'has a frame of another',
      async (parts) => parts.with(2, partsOf(work.read(await backUp()))[2]),
      'damaged or changed',
    ],
    ['goes on after its end', (parts) => [...parts, parts[2]], 'bytes follow its end'],
    ['has a later format', () => [Buffer.from('enrollgate-backup 2\n')], 'Upgrade Enrollgate'],
    ['is empty', () => [], 'is not a backup'],
  ])('a backup that %s', async (_, edit, message) => {
    const path = work.write(Buffer.concat(await edit(partsOf(work.read(backup)))));
    await expect(Restore.check(await loadSettings(gateway.env), path)).rejects.toThrow(message);
  });

  it('a backup with a migration that it does not know', async () => {
    const path = work.fresh();
    await writeBackupFile(
      path,
      gateway.get(Vault),
      (async function* () {
        yield { kind: 'manifest' as const, createdAt: '', migrations: ['Future2000000000000'] };
      })(),
    );
    await expect(Restore.check(await loadSettings(gateway.env), path)).rejects.toThrow(
      'from a later release',
    );
  });

  it('a file that breaks while it is loaded, and can then start afresh', async () => {
    const target = await emptyTarget();
    const path = work.fresh();
    copyFileSync(backup, path);
    const checked = await Restore.check(await loadSettings(target.env), path, keyFile);
    writeFileSync(path, work.read(backup).subarray(0, -1));
    await expect(checked.run()).rejects.toThrow('cut short');
    expect((await restore(backup, target)).content.issuers).toHaveLength(2);
  });
});

describe('the file', () => {
  it('never replaces another, and is not left behind by a failure', async () => {
    await expect(gateway.get(Backups).create('test', backup)).rejects.toThrow('exists already');
    const folder = work.fresh('folder');
    mkdirSync(folder);
    const failing = (async function* () {
      yield { kind: 'sequence' as const, name: 'a', value: '1' };
      throw new Error('the database went away');
    })();
    await expect(writeBackupFile(join(folder, 'b'), gateway.get(Vault), failing)).rejects.toThrow(
      'went away',
    );
    expect(readdirSync(folder)).toEqual([]);
  });

  it('keeps its frames small where large rows follow small ones', async () => {
    await gateway.sql(
      `CREATE TABLE uneven AS SELECT repeat('x', CASE WHEN n > 7 THEN 1100000 ELSE 1 END) FROM generate_series(1, 12) n`,
    );
    onTestFinished(async () => void (await gateway.sql('DROP TABLE uneven')));
    const counts = [];
    for await (const frame of readBackupFile(await backUp(), gateway.get(Vault)))
      if (frame.kind === 'rows' && frame.table === 'uneven') counts.push(frame.rows.length);
    expect(counts).toEqual([1, 2, 4, 2, 2, 1]);
  });

  /** Never regenerate these bytes: people have backups like them. */
  it('of format 1 stays readable', async () => {
    const frozen = [
      'ZW5yb2xsZ2F0ZS1iYWNrdXAgMSA3YTgwY2ZmYzg4NmRmNWFkZTBhMDgxN2YxMDIxYWU3MyBmZjM0ODgwMGExZGIyMjRkCgAA',
      'AIcBjFNfuNLYYHP7R2KerFJW0KkzSjLQZ0crz6Ra5a9uTVXgGBw4KcJUaTtEnzvh1zbKQEPrL7Xx5rJAwI/vQ/9pAv5ENDl8',
      'g+0Og35ZujkQn1JM78yrOKeevv5Ajb7N9gh1JHpLzfMb+KxdnHhnf0jG4U++m5dUM6BGkfQ8PCcGBJFPaNb1s7cAAABtAYYV',
      'y8oowkc/rERZlgg3iZRK+MjHr0UNAqBYbk9J4JQlUeUg64kJHKCWhihRZzNx5WU6n0Apgv/tn0Azp4IqrJ3v9mvm63GPuCkk',
      'bVFEeXDr0vxeNSc6SNf5srG2CQlxV0cAhdQ6cqxsAD5eZgAAAEMBiXVSMiFUQgSYjhk++o+6SGkeYw2ERpCm1P6SexLMLTSZ',
      '5jBO+J7aV6reMaEINEFb1tMe0pO7UiEXjLHcxo9AHX26',
    ];
    const frames = [];
    const path = work.write(Buffer.from(frozen.join(''), 'base64'));
    for await (const frame of readBackupFile(path, new Vault('k'.repeat(32)))) frames.push(frame);
    expect(frames).toEqual([
      { kind: 'manifest', createdAt: '2026-01-01T00:00:00.000Z', migrations: ['Core1797600000000'] },
      { kind: 'rows', table: 'a', columns: ['b', 'c'], rows: ['(1,)'] },
    ]);
  });
});
