// A release's backup holds something of every kind, and a restore loses none of it.
import { DataSource } from 'typeorm';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { MIGRATIONS } from '#migrations/index.js';
import { readBackupFile, type Frame } from '#modules/backup/backup-file.js';
import { listTables, PORTABLE_SESSION } from '#modules/backup/schema.js';
import { AuditTrail } from '#store/audit-trail.js';
import { Database } from '#store/database.js';
import { Vault } from '#store/vault.js';
import { createDatabase } from '../support/test-gateway.js';
import { pinned, releases } from './releases.js';
import { Restored } from './restored.js';
import { MASTER_KEY } from './site.js';

/** By release, the rows that a later migration rewrites on purpose. backup.spec.ts shows that they still serve. */
const MIGRATED: Record<string, [table: string, row: RegExp][]> = {
  // The identity of a DSA key has come to cover its group.
  c256b70: [
    ['certificates', /CN=compromised-dsa,/],
    ['compromised_keys', /^/],
  ],
};

/** By release, the deliveries that a restore holds back, and one that another of them stands for. */
const HELD_BACK: Record<string, [table: string, row: RegExp][]> = {
  c256b70: ['upstream-deadlines', 'mail-in', 'withdrawals', 'upstream'].map((channel) => [
    'deliveries',
    new RegExp(`^[^,]*,${channel},`),
  ]),
};

describe.for(releases())('the backup of %s', (release) => {
  const restored = new Restored(release);
  const { gateway } = restored;
  const frames: Frame[] = [];
  const filled = () => frames.filter((frame) => frame.kind === 'rows');
  const distinct = async (expression: string, from: string) =>
    (await gateway.sql(`SELECT DISTINCT ${expression} AS value FROM ${from}`)).map(({ value }) => value);

  beforeAll(async () => {
    for await (const frame of readBackupFile(pinned(release, 'gateway.backup'), new Vault(MASTER_KEY)))
      frames.push(frame);
    await restored.restore();
  });
  afterAll(() => restored.stop());

  it('has rows for every table that its migrations make', async () => {
    const manifest = frames.find((frame) => frame.kind === 'manifest')!;
    const migrations = MIGRATIONS.filter(({ name }) => manifest.migrations.includes(name));
    const empty = await new DataSource({
      type: 'postgres',
      url: await createDatabase(),
      migrations,
    }).initialize();
    onTestFinished(() => empty.destroy());
    await empty.runMigrations();
    const tables = (await listTables(empty.manager)).map(({ name }) => name);
    expect(new Set(filled().map(({ table }) => table))).toEqual(new Set(tables));
  });

  it('gives every row back, with each value as it was', async () => {
    const changed = await gateway.get(Database).manager.transaction(async (manager) => {
      await manager.query(PORTABLE_SESSION);
      const found = [];
      for (const { table, columns, rows } of filled()) {
        const query = `SELECT unnest($1::text[]) AS row EXCEPT SELECT ROW(${columns})::text FROM ${table}`;
        for (const { row } of await manager.query(query, [rows])) found.push([table, row]);
      }
      return found;
    });
    // The restore itself is audited.
    const expected = [
      ['audit_head', /^/] as const,
      ...(MIGRATED[release] ?? []),
      ...(HELD_BACK[release] ?? []),
    ];
    expect(changed).toHaveLength(expected.length);
    for (const [table, row] of expected) expect(changed).toContainEqual([table, expect.stringMatching(row)]);
  });

  it('has an intact audit trail, which goes on with the restore', async () => {
    const saved = filled().flatMap(({ table, rows }) => (table === 'audit' ? rows : []));
    expect(await gateway.get(AuditTrail).verify()).toMatchObject({ intact: true });
    // The clock is put back to the time of the backup.
    const added = `SELECT action FROM audit WHERE id > $1 AND action <> 'clock.jumped'`;
    expect(await gateway.sql(added, [saved.length])).toEqual([{ action: 'backup.restored' }]);
  });

  it('has certificates in every state, and requests that wait at every stage', async () => {
    expect((await distinct('status', 'certificates')).sort()).toEqual([
      'active',
      'on-hold',
      'revoked',
      'unconfirmed',
    ]);
    const waiting = `requests WHERE status IN ('challenged', 'pending', 'approved')`;
    expect((await distinct('status', waiting)).sort()).toEqual(['approved', 'challenged', 'pending']);
    expect((await distinct('protocol', waiting)).sort()).toEqual(['cmc', 'cmp', 'pem', 'pkcs10']);
    expect((await distinct('transport', waiting)).sort()).toEqual(['file', 'http', 'mail', 'socket']);
  });

  it('owes deliveries on every channel', async () => {
    expect(await distinct('channel', 'deliveries')).toEqual(
      expect.arrayContaining([
        ...['issuance', 'late-answers', 'withdrawals', 'upstream', 'upstream-deadlines', 'ldap'],
        ...['mail-in', 'mail-out', 'mail-codes', 'mail-operators', 'mail-revocations'],
        ...['announcements', 'announcement-deliveries', 'revocation-announcements'],
      ]),
    );
  });
});
