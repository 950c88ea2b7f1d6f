import { existsSync, readdirSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { relative } from 'node:path';
import { beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { KeyBars } from '#enrollment/certificates/key-bars.js';
import { CertificateSearch } from '#modules/admin/certificate-search.js';
import { Report } from '#modules/admin/report/report.js';
import * as der from '#pki/asn1/der.js';
import { formatSerial } from '#pki/x509/serial.js';
import { DAY, later } from '#runtime/clock.js';
import { Scheduler } from '#runtime/scheduler.js';
import { checkArchive } from '#store/audit-archive-file.js';
import { AuditArchiver } from '#store/audit-archiver.js';
import { AuditTrail } from '#store/audit-trail.js';
import { Ledger } from '#store/ledger.js';
import { Vault } from '#store/vault.js';
import { ConsoleClient, createOperator, enroll } from '../admin/support.js';
import { expectInvariants, Released } from '../faults/invariants.js';
import { rightsClient } from '../rights/support.js';
import { cmpMessage, IMPLICIT_CONFIRM, ir, passwordMac, sendCmp } from '../support/cmp-messages.js';
import { createDatabase, TestGateway, useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const { work } = gateway;
const client = rightsClient(gateway);
const files: string[] = [];

// The report must not get to the records by itself, and none may be written while a test puts the tables back.
beforeAll(() => gateway.get(Scheduler).stop());

const verify = (...paths: string[]) => gateway.get(AuditTrail).verify(paths);
const stored = async () => (await gateway.sql('SELECT id FROM audit ORDER BY id')).map(({ id }) => id);
const everything = () => later(gateway.clock.now(), 1);

async function archive(before = everything()) {
  const result = await gateway.get(AuditArchiver).archive('test', work.fresh('jsonl'), before);
  if (result) files.push(result.file);
  return result;
}

const note = (count: number, target = 'note') =>
  gateway.get(Ledger).write((change) => {
    for (let index = 0; index < count; index++)
      change.audit({ actor: 'Jörg', action: 'test.noted', target, details: { text: 'a"\\\n\u2028\u0085b' } });
  });

/** Until the test ends. */
async function tamper(statements: string) {
  await gateway.sql('CREATE TABLE kept AS TABLE audit');
  onTestFinished(() => gateway.sql('TRUNCATE audit; INSERT INTO audit TABLE kept; DROP TABLE kept'));
  await gateway.sql(statements);
}

describe('audit archive', () => {
  it('moves the records before a time to a file, and the trail verifies with it and without', async () => {
    await note(2600);
    const before = everything();
    const old = await gateway.get(AuditTrail).list({});
    await note(1, 'young');
    const file = work.fresh('jsonl');
    expect(await gateway.cliJson('audit', 'archive', file, '--before', before.toISOString())).toEqual({
      file,
      records: old.length,
      first: 1,
      last: old.length,
    });
    files.push(file);

    const lines = readFileSync(file, 'utf8').trimEnd().split('\n');
    const saved = lines.slice(1, -1).map((line) => JSON.parse(line));
    expect(
      saved.map(({ at, details, ...rest }) => ({ ...rest, at: new Date(at), details: JSON.parse(details) })),
    ).toMatchObject(old.reverse());
    expect(statSync(file).mode & 0o777).toBe(0o600);
    expect(await stored()).toEqual([old.length + 1, old.length + 2]);
    expect(await gateway.get(AuditTrail).list({})).toMatchObject([
      { action: 'audit.archived', target: file, actor: expect.stringContaining('(shell)') },
      { target: 'young' },
    ]);
    expect(await verify()).toMatchObject({ intact: true, records: old.length + 2, unchecked: old.length });
    expect((await gateway.cli('audit', 'verify', file)).stdout).toContain(
      `Records 1 to ${old.length} were checked`,
    );
  });

  it('leaves the report, the search and the console what they need', async () => {
    const serial = await enroll(gateway, 'CN=counted');
    await archive();
    expect((await gateway.get(Report).build()).total).toMatchObject({ certificates: 1, issued: 1 });
    expect((await gateway.get(CertificateSearch).page({ search: 'count', limit: 5 })).items).toMatchObject([
      { serial },
    ]);
    const browser = new ConsoleClient(gateway);
    await browser.logIn(await createOperator(gateway, 'auditor', 'auditor'));
    expect((await browser.get('/audit')).text).toContain('audit.archived');
  });

  it('lets no replay bring back an old revocation passphrase', async () => {
    const { certificate, signed } = await client.enroll('CN=passphrase');
    const choose = async (text: string) =>
      cmpMessage('genm', der.sequence(await client.passphrase(text)), signed);
    const old = await choose('the old passphrase');
    await client.send(old);
    await client.send(choose('the new passphrase'));
    await archive();
    await client.send(old);
    const revokeWith = (text: string) => client.revoke({ signer: passwordMac(text) }, certificate);
    expect((await revokeWith('the old passphrase')).failures).toEqual(['badMessageCheck']);
    expect((await revokeWith('the new passphrase')).status).toBe(0);
  });

  it('still tells who barred a key', async () => {
    const { certificate } = await client.enroll('CN=lost');
    await client.revokeAsOperator(certificate, 'keyCompromise');
    await archive();
    expect(await gateway.get(KeyBars).list()).toMatchObject([
      { barredBy: 'operator test', serial: formatSerial(certificate.serial) },
    ]);
  });

  it('writes no file where nothing is that old, and never replaces one', async () => {
    const [ids, file, taken] = [await stored(), work.fresh(), work.write('precious')];
    expect(await gateway.cliJson('audit', 'archive', file, '--before', '1y')).toMatchObject({ records: 0 });
    expect(existsSync(file)).toBe(false);
    const into = (path: string) => gateway.get(AuditArchiver).archive('test', path, everything());
    await expect(into(taken)).rejects.toThrow('exists already');
    await expect(into(work.path('nowhere/a.jsonl'))).rejects.toThrow('there is no such folder');
    expect([String(work.read(taken)), await stored()]).toEqual(['precious', ids]);
  });

  it('passes over records that a wrong clock dated ahead, and stops at the first young one', async () => {
    gateway.clock.error = 700 * DAY;
    await note(1, 'ahead');
    gateway.clock.error = 0;
    await note(1, 'old');
    const before = everything();
    gateway.clock.offset = 1000;
    await note(1, 'young');
    gateway.clock.error = -700 * DAY;
    await note(1, 'behind');
    gateway.clock.error = 0;
    await archive(before);
    expect(await gateway.get(AuditTrail).list({ action: 'test.noted' })).toMatchObject([
      { target: 'behind' },
      { target: 'young' },
    ]);
    await archive();
  });

  it('lets one of two at once succeed, and keeps only its file', async () => {
    await note(5);
    const trail = gateway.get(AuditTrail);
    vi.spyOn(trail, 'awaitFollowers').mockImplementationOnce(async () => void (await archive()));
    const names = readdirSync(work.folder);
    await expect(archive()).rejects.toThrow('Nothing was archived');
    expect(readdirSync(work.folder)).toHaveLength(names.length + 1);
    expect(await verify(...files)).toMatchObject({ intact: true, unchecked: 0 });
  });

  it('finishes what an interrupted run has left, and meanwhile checks those rows too', async () => {
    await note(2500);
    const [first] = await stored();
    await gateway.sql(
      `CREATE TABLE obstacle (id bigint REFERENCES audit); INSERT INTO obstacle VALUES (${first})`,
    );
    const file = work.fresh('jsonl');
    await expect(gateway.get(AuditArchiver).archive('test', file, everything())).rejects.toThrow('obstacle');
    files.push(file);
    await gateway.sql('DROP TABLE obstacle');
    expect(await verify(...files)).toMatchObject({ intact: true, unchecked: 0 });
    expect(await gateway.get(AuditTrail).list({})).toHaveLength(1);

    const swapCase = `UPDATE audit SET actor = translate(actor, 'Jj', 'jJ') WHERE id = ${first + 5}`;
    await gateway.sql(swapCase);
    expect(await verify()).toMatchObject({ intact: false, record: first + 5 });
    await gateway.sql(swapCase);
    expect(await archive(new Date(0))).toBeUndefined();
    expect(await stored()).toHaveLength(1);
  });

  it('gives a backup that restores, and whose trail the files join', async () => {
    const backup = work.fresh('backup');
    await gateway.cliJson('backup', backup);
    const target = new TestGateway({
      ENROLLGATE_DATA: work.fresh('data'),
      ENROLLGATE_DATABASE_URL: await createDatabase(),
    });
    await target.cliJson('restore', backup, '--master-key', work.path('data/master.key'));
    await target.open();
    onTestFinished(() => target.stop());
    expect(await target.get(AuditTrail).verify(files)).toMatchObject({ intact: true, unchecked: 0 });
    await archive();
    expect(await target.get(AuditTrail).verify(files)).toMatchObject({
      problem: expect.stringContaining('they do not join'),
    });
  });
});

describe('audit archive beside enrollments', () => {
  const busy = useGateway();

  it('loses no record and no count, and keeps the invariants', async () => {
    const [released, paths] = [new Released(), []];
    const token = await busy.token({ uses: 1000 });
    async function enrollMeanwhile() {
      while (paths.length < 4) {
        const message = await ir({ token, generalInfo: [IMPLICIT_CONFIRM] });
        released.add(message, (await sendCmp(busy, message)).certificate);
      }
    }
    async function archiveOften() {
      while (paths.length < 4)
        paths.push((await busy.get(AuditArchiver).archive('test', work.fresh(), later(new Date(), 1))).file);
    }
    await Promise.all([enrollMeanwhile(), enrollMeanwhile(), archiveOften()]);
    expect((await busy.get(Report).build()).total.issued).toBe(released.certificates.length);
    expect(await busy.get(AuditTrail).verify(paths)).toMatchObject({ intact: true, unchecked: 0 });
    await expectInvariants(busy, released);
  });
});

describe('someone who can write to the database', () => {
  let start: number;
  beforeAll(async () => {
    await note(10);
    [start] = await stored();
  });
  const claim = () => `json_build_object('first', 1, 'previousMac', repeat('0', 64), 'last', ${start + 3},
    'lastMac', (SELECT encode(mac, 'hex') FROM audit WHERE id = ${start + 3}))::text`;
  const cut = () => `DELETE FROM audit WHERE id <= ${start + 3}`;

  it.each([
    ['cut more off the front', cut],
    ['remove the record of the archiving', () => `DELETE FROM audit WHERE action = 'audit.archived'`],
    [
      'make a record tell of an archiving',
      () =>
        `UPDATE audit SET action = 'audit.archived', details = ${claim()} WHERE id = ${start + 6}; ${cut()}`,
    ],
    [
      'add such a record at the end',
      () =>
        `INSERT INTO audit SELECT max(id) + 1, now(), '', 'audit.archived', '', ${claim()}, '' FROM audit; ${cut()}`,
    ],
    [
      'hide such a record before the start',
      () =>
        `UPDATE audit SET details = ${claim()} WHERE id = ${start}; DELETE FROM audit WHERE id > ${start} AND id <= ${start + 3}`,
    ],
    [
      'slip a record in among the archived',
      () => `INSERT INTO audit VALUES (3, now(), '', 'token.created', '', '{}', '')`,
    ],
  ])('cannot %s unnoticed, nor have an archiving cover it up', async (_, statements) => {
    expect(await verify()).toMatchObject({ intact: true });
    await tamper(statements());
    const ids = await stored();
    expect(await verify()).toMatchObject({ intact: false });
    await expect(archive()).rejects.toThrow('Audit record');
    expect(await stored()).toEqual(ids);
  });
});

describe('audit verify with archive files', () => {
  const edited = (edit: (text: string) => string) => work.write(edit(readFileSync(files[0], 'utf8')));
  const withLines = (edit: (lines: string[]) => string[]) => (text: string) =>
    edit(text.trimEnd().split('\n')).join('\n');

  it('takes them in any order, and the newest ones alone', async () => {
    expect(await verify(...files.toReversed())).toMatchObject({ intact: true, unchecked: 0 });
    const { to } = await checkArchive(gateway.get(Vault), files[0]);
    expect(await verify(...files.slice(1))).toMatchObject({ intact: true, unchecked: to.sequence });
    expect(await verify(...files.toSpliced(1, 1))).toMatchObject({ intact: false, record: to.sequence + 1 });
    expect(await verify(files[0])).toMatchObject({
      intact: false,
      problem: expect.stringContaining('is missing between'),
    });
  });

  it('counts a stretch once, under however many names it is given, and checks each copy', async () => {
    const link = work.fresh('jsonl');
    symlinkSync(files[0], link);
    const verdict = await verify(...files);
    expect(verdict).toMatchObject({ intact: true, unchecked: 0 });
    for (const again of [relative('.', files[0]), relative('.', files.at(-1)), link, edited((text) => text)])
      expect(await verify(...files, again)).toEqual(verdict);
    const damaged = edited((text) => text.replace('Jörg', 'Jorg'));
    expect(await verify(...files, damaged)).toMatchObject({ problem: expect.stringContaining(damaged) });
  });

  it('takes a file that was saved on Windows', async () => {
    const copy = edited((text) => `\ufeff${text.replaceAll('\n', '\r\n')}\r\n`);
    expect(await verify(copy, ...files.slice(1))).toMatchObject({ intact: true, unchecked: 0 });
  });

  it.each([
    ['an edited record', withLines((lines) => lines.with(100, lines[100].replace('Jörg', 'Jorg'))), 100],
    ['a further field', withLines((lines) => lines.with(100, lines[100].replace('{', '{"actor":"x",'))), 100],
    ['a deleted record', withLines((lines) => lines.toSpliced(7, 1)), 7],
    ['a cut-off end', withLines((lines) => lines.slice(0, 10)), 10],
    [
      'a cut-off end with the seal',
      withLines((lines) => [...lines.slice(0, 10), lines.at(-1).replace(/\d+/, '9')]),
      10,
    ],
  ])('shows %s, and names the file and the place', async (_, edit, record) => {
    const copy = edited(edit);
    expect(await verify(copy, ...files.slice(1))).toMatchObject({
      intact: false,
      record,
      problem: expect.stringContaining(copy),
    });
  });

  it('shows a cut-off start, even under a header that fits', async () => {
    const copy = edited(
      withLines(([header, first, ...rest]) => [
        JSON.stringify({ ...JSON.parse(header), first: 2, previousMac: JSON.parse(first).mac }),
        ...rest,
      ]),
    );
    expect(await verify(copy, ...files.slice(1))).toMatchObject({ intact: false });
  });

  it.each([
    ['an empty file', () => work.write(''), 'is not an audit archive'],
    ['a folder', () => work.folder, 'it is a folder'],
    ['no file', () => work.fresh(), 'there is no such file'],
    [
      'a later format',
      () => edited((text) => text.replace('"version":1', '"version":2')),
      'Upgrade Enrollgate',
    ],
    ["another installation's", () => 'test/retention/format-1.jsonl', 'another master key'],
  ])('names the cause for %s', async (_, path, cause) => {
    await expect(verify(path())).rejects.toThrow(cause);
  });

  it('goes on reading format 1', async () => {
    const vault = new Vault('the master key of the archive in format 1');
    expect(await checkArchive(vault, 'test/retention/format-1.jsonl')).toMatchObject({
      from: { sequence: 0 },
      to: { sequence: 2 },
    });
  });
});
