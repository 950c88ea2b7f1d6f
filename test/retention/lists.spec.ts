import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { formatRecord, formatTable } from '#cli/output.js';
import { Certificates, viewCertificate } from '#enrollment/certificates/certificates.js';
import { KeyBars } from '#enrollment/certificates/key-bars.js';
import { Tokens } from '#enrollment/credentials/tokens.js';
import { Requests } from '#enrollment/requests.js';
import { Holders } from '#modules/admin/report/holders.js';
import { later } from '#runtime/clock.js';
import { Scheduler } from '#runtime/scheduler.js';
import { AuditArchiver } from '#store/audit-archiver.js';
import { AuditTrail } from '#store/audit-trail.js';
import { Ledger } from '#store/ledger.js';
import { createOperator, enroll } from '../admin/support.js';
import { BIN, useGateway } from '../support/test-gateway.js';

const ROWS = 3000;
const gateway = useGateway();

const copy = (table: string, where: string, changes: string) =>
  gateway.sql(`INSERT INTO ${table} SELECT (jsonb_populate_record(t, jsonb_build_object('id', md5(n::text)::uuid, ${changes}))).*
    FROM ${table} t, generate_series(2, ${ROWS}) n WHERE ${where}`);

beforeAll(async () => {
  await enroll(gateway);
  await gateway.get(Scheduler).stop();
  // A page takes a megabyte, which no pipe holds, so a command stays in its first write until its reader goes on.
  const subject = `'subject', 'CN=' || repeat('x', 2000 + n % 7)`;
  // The widest cell of each list is on a page of its own.
  await copy('tokens', 'true', `'reference', CASE n WHEN 77 THEN repeat('r', 50) ELSE n::text END`);
  await copy(
    'requests',
    'true',
    `'fingerprint', NULL, 'requester', CASE n WHEN 77 THEN repeat('r', 50) ELSE 'r' END, ${subject}`,
  );
  await copy(
    'certificates',
    'profile IS NOT NULL',
    `'serial', to_hex(n), 'request_id', NULL, 'lineage_id', md5(n::text)::uuid, 'key_identity', sha256(n::text::bytea), ${subject}`,
  );
  await gateway.sql(
    `INSERT INTO compromised_keys SELECT sha256(n::text::bytea), now() - n % 3 * interval '1 hour' FROM generate_series(2, 1200) n`,
  );
  await gateway.get(Ledger).write((change) => {
    for (let n = 2; n <= ROWS; n++)
      change.audit({
        actor: 'test',
        action: 'certificate.imported',
        target: n.toString(16),
        details: { subject: `CN=${n}` },
      });
  });
});

const asJson = (value: unknown) => `${JSON.stringify(value, undefined, 2)}\n`;
const asTable = (columns: string) => (rows) => formatTable(rows, columns.split(' '));
const trail = async (filter = {}, limit?: number) =>
  (await gateway.get(AuditTrail).list(filter, { limit })).reverse();

/** The command, once it has begun to print to a reader that takes nothing yet. */
async function started(...args: string[]) {
  const child = spawn(process.execPath, [BIN, ...args], { env: gateway.env });
  onTestFinished(() => void child.kill());
  const ending = Promise.all([once(child, 'exit'), text(child.stderr)]).then(([[code], stderr]) => ({
    code,
    stderr,
  }));
  await once(child.stdout, 'readable');
  return { stdout: child.stdout, ending };
}

async function breakTable(name: string) {
  await gateway.sql(`ALTER TABLE ${name} RENAME TO away`);
  onTestFinished(() => gateway.sql(`ALTER TABLE away RENAME TO ${name}`));
}

describe('a list of many pages', () => {
  it.each([
    [
      'certs list',
      async () => (await gateway.get(Certificates).list({})).map(viewCertificate),
      asTable('serial status profile notAfter subject'),
    ],
    [
      'requests list',
      () => gateway.get(Requests).list({}),
      asTable('id createdAt status kind protocol profile requester subject'),
    ],
    [
      'tokens list',
      () => gateway.get(Tokens).list(),
      asTable('ref status profile used uses expiresAt subject'),
    ],
    [
      'report --holders',
      async () => (await gateway.get(Holders).page({}, { limit: 2 * ROWS })).items,
      asTable('serial profile lastSeenAt notAfter legacyFeatures subject'),
    ],
    [
      'audit list --action certificate.imported',
      () => trail({ action: 'certificate.imported' }),
      (rows) =>
        asTable('id at action actor target note')(rows.map((row) => ({ ...row, note: row.details.subject }))),
    ],
    [
      'bars list',
      async () => (await gateway.get(KeyBars).list()).sort((a, b) => +b.barredAt - +a.barredAt),
      (rows) => rows.map((row) => formatRecord(row)).join('\n\n'),
    ],
  ])('is printed by %s as if it were read at once', async (command, readAll, format) => {
    const [rows, plain, json] = await Promise.all([
      readAll(),
      gateway.cli(...command.split(' ')),
      gateway.cli(...command.split(' '), '--json'),
    ]);
    expect(rows.length).toBeGreaterThan(1000);
    expect(plain.stdout.split('\n')).toEqual(`${format(rows)}\n`.split('\n'));
    expect(json.stdout.split('\n')).toEqual(asJson(rows).split('\n'));
  });

  it.each([1, 500, 501, 10 * ROWS])('has the newest %i audit records, oldest first', async (count) => {
    const listed = [];
    for await (const page of gateway.get(AuditTrail).oldestFirst({}, count)) listed.push(...page);
    expect(listed).toEqual(await trail({}, count));
  });

  it('says so where it is empty', async () => {
    const args = ['audit', 'list', '--target', 'nothing'];
    const outputs = await Promise.all([gateway.cli(...args), gateway.cli(...args, '--json')]);
    expect(outputs.map(({ stdout }) => stdout)).toEqual(['No audit records.\n', '[]\n']);
  });

  it('stops reading, without complaint, once its reader has left', async () => {
    const { stdout, ending } = await started('certs', 'list', '--json');
    await breakTable('certificates');
    stdout.destroy();
    expect(await ending).toEqual({ code: 0, stderr: '' });
  });

  it.each(['certs list --json', 'bars list', 'report --holders --csv'])(
    'waits for its reader, and does not look complete after a failure: %s',
    async (command) => {
      const { stdout, ending } = await started(...command.split(' '));
      await breakTable('certificates');
      expect(await text(stdout)).toMatch(/[^\]]\nThe list is incomplete\.\n$/);
      expect(await ending).toEqual({ code: 1, stderr: expect.stringContaining('does not exist') });
    },
  );

  it('does not look complete as a download either', async () => {
    const { api } = await createOperator(gateway, 'auditor', 'auditor');
    const holders = gateway.get(Holders);
    const all = await holders.all({});
    vi.spyOn(holders, 'all').mockImplementationOnce(async () =>
      (async function* () {
        for await (const page of all) {
          yield page;
          await breakTable('certificates');
        }
      })(),
    );
    await expect(api.call('GET', '/api/holders.csv')).rejects.toThrow('terminated');
  });

  it('leaves no silent gap where audit records are archived meanwhile', async () => {
    const pages = gateway.get(AuditTrail).oldestFirst({});
    await pages.next();
    await gateway.get(AuditArchiver).archive('test', gateway.work.fresh(), later(new Date(), 1));
    await expect(pages.next()).rejects.toThrow('were archived while');
  });
});
