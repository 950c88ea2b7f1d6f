// A gateway goes on working after its backup, is lost, and comes back from that backup.
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { Certificates, operatorOrigin } from '#enrollment/certificates/certificates.js';
import { Approvals } from '#enrollment/issuance/approvals.js';
import { FailedDeliveries } from '#modules/admin/deliveries.js';
import { Backups } from '#modules/backup/backups.js';
import { Restore } from '#modules/backup/restore.js';
import { Settlement } from '#modules/backup/settlement.js';
import { createSigner } from '#pki/crypto/signature.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { keyUsage } from '#pki/x509/extension-builder.js';
import type { RevocationReason } from '#pki/x509/revocation-reason.js';
import { DAY, HOUR, MINUTE } from '#runtime/clock.js';
import { Log } from '#runtime/log.js';
import { cmpClient } from '../support/cmp-client.js';
import { byEncryptedCert, newEcKey, newRsaKey } from '../support/cmp-crypto.js';
import { certStatus, IMPLICIT_CONFIRM, ir, sendCmp } from '../support/cmp-messages.js';
import { PATIENCE } from '../support/mail.js';
import { loadSettings } from '../support/parts.js';
import { createDatabase, TestGateway } from '../support/test-gateway.js';
import { discard, drained, eventually, requestOf, useUpstream } from '../upstream/support.js';
import { expectInvariants, Released } from './invariants.js';

async function backUp(gateway: TestGateway) {
  const file = gateway.work.fresh('backup');
  await gateway.get(Backups).create('test', file);
  return [file, gateway.work.path('data/master.key')] as const;
}

/** With none of the old settings. It has not been opened. */
async function newMachine() {
  const gateway = new TestGateway({ ENROLLGATE_DATABASE_URL: await createDatabase() });
  gateway.env.ENROLLGATE_DATA = gateway.work.path('data');
  return gateway;
}

/** Only the load, as where the command is killed right after its commit. */
async function restoreOnto({ env }: TestGateway, [file, key]: readonly [string, string]) {
  const { database } = await (await Restore.check(await loadSettings(env), file, key)).run();
  await database.close();
}

function warningsFromNow() {
  const warn = vi.spyOn(Log.prototype, 'warn');
  onTestFinished(() => warn.mockRestore());
  return warn;
}

describe('the public URL', () => {
  const PUBLIC = 'http://pki.example.com';
  const released = new Released();

  async function expectIssuedUnder(gateway: TestGateway, url: string) {
    const request = await ir({ token: await gateway.token(), generalInfo: [IMPLICIT_CONFIRM] });
    const { certificate } = await sendCmp(gateway, request);
    expect(certificate!.der.toString('latin1')).toContain(`${url}/ocsp`);
    return [request, certificate] as const;
  }

  it('that was set outlasts its setting and a restore, until another is set', async () => {
    const [old, restored] = [new TestGateway({ ENROLLGATE_PUBLIC_URL: PUBLIC }), await newMachine()];
    onTestFinished(async () => void (await Promise.all([old.stop(), restored.stop()])));
    await old.start();
    old.env.ENROLLGATE_PUBLIC_URL = '';
    await old.restart();
    released.add(...(await expectIssuedUnder(old, PUBLIC)));

    await restoreOnto(restored, await backUp(old));
    const warn = warningsFromNow();
    await restored.start();
    expect(warn).toHaveBeenCalledWith(expect.stringContaining('the stored URL'), { publicUrl: PUBLIC });
    released.add(...(await expectIssuedUnder(restored, PUBLIC)));

    restored.env.ENROLLGATE_PUBLIC_URL = 'https://new.example.com/pki/';
    await restored.restart();
    released.add(...(await expectIssuedUnder(restored, 'https://new.example.com/pki')));
    await expectInvariants(restored, released);
  });

  it('that was never set follows the port, also after an upgrade and after a restore', async () => {
    const [old, restored] = [await new TestGateway().start(), await newMachine()];
    onTestFinished(async () => void (await Promise.all([old.stop(), restored.stop()])));
    await old.restart();
    await expectIssuedUnder(old, old.url);
    await old.sql('UPDATE installation SET public_url_is_set = NULL, public_url_is_restored = NULL');
    await old.restart();
    await expectIssuedUnder(old, old.url);
    await restoreOnto(restored, await backUp(old));
    await restored.start();
    await expectIssuedUnder(restored, restored.url);
  });

  it('that was made from a real host does not give way to loopback after a restore', async () => {
    const [old, restored] = [await new TestGateway().start(), await newMachine()];
    onTestFinished(async () => void (await Promise.all([old.stop(), restored.stop()])));
    await old.sql(`UPDATE installation SET public_url = 'http://ca1.example.com:8080'`);
    await restoreOnto(restored, await backUp(old));
    await restored.start();
    await expectIssuedUnder(restored, 'http://ca1.example.com:8080');
  });
});

describe('what was under way', () => {
  const { ca, ra: old, link } = useUpstream();
  const released = new Released();
  const serials: Record<string, string> = {};
  let restored: TestGateway;
  let printed: { unsettled: { id: string; status: string; description: string }[] };

  async function ask(gateway: TestGateway, name: string, profile: string, implicit = true, key = newEcKey()) {
    const token = await gateway.token({ profile });
    const options = { token, generalInfo: implicit ? [IMPLICIT_CONFIRM] : undefined };
    const request = await ir(options, { subject: `CN=${name}`, signer: createSigner(key) });
    const { certificate, next } = await sendCmp(gateway, request);
    if (certificate) serials[name] = (await cmpClient(gateway).stored(certificate)).serial;
    if (profile !== 'corp') released.add(request, certificate);
    const { der } = certificate ?? ({} as Certificate);
    return (through = gateway) => cmpClient(through).certConf({ token, ...next }, certStatus(der));
  }
  const change = (gateway: TestGateway, name: string, reason: RevocationReason) =>
    gateway.get(Certificates).revoke('test', operatorOrigin('test'), { serial: serials[name] }, reason);
  const reject = (gateway: TestGateway, name: string) =>
    vi.waitFor(
      async () => gateway.get(Approvals).reject('test', (await requestOf(gateway, name)).id),
      PATIENCE,
    );
  const statusAt = async (gateway: TestGateway, name: string) =>
    (await gateway.certificate(serials[name])).status;
  const expectAt = (gateway: TestGateway, name: string, status: string) =>
    eventually(restored ?? old, async () => expect(await statusAt(gateway, name), name).toBe(status));
  const listed = () => restored.get(Settlement).list();
  const idOf = async (text: string) => (await listed()).find((item) => item.description.includes(text))!.id;
  const briefly = (items: typeof printed.unsettled) =>
    items.map(
      ({ status, description }) => `${status} ${/CN=([\w-]+)/.exec(description)?.[1] ?? 'withdrawal'}`,
    );

  const UNDER_WAY = [
    ...['held-back hold-not-told', 'held-back compromised', 'held-back withdrawal'],
    ...['unconfirmed confirmed-since', 'unconfirmed abandoned', 'unconfirmed upstream-confirmed-since'],
    ...['on-hold released-since', 'on-hold still-held', 'on-hold upstream-released', 'on-hold hold-not-told'],
    ...['approved approved-then-rejected', 'approved still-wanted'],
    ...['pending rejected-since', 'pending still-pending'],
  ];

  beforeAll(async () => {
    await old.profile({ name: 'reviewed', approvals: 1 });
    const confirmations = [await ask(old, 'confirmed-since', 'default', false)];
    await ask(old, 'abandoned', 'default', false);
    confirmations.push(await ask(old, 'upstream-confirmed-since', 'corp', false));
    for (const name of ['untouched', 'released-since', 'still-held']) await ask(old, name, 'default');
    for (const name of ['upstream-released', 'hold-not-told', 'compromised']) await ask(old, name, 'corp');
    for (const name of ['rejected-since', 'still-pending']) await ask(old, name, 'reviewed');
    for (const name of ['released-since', 'still-held', 'upstream-released'])
      await change(old, name, 'certificateHold');
    await drained(old, 'upstream');

    link.handle = () => undefined;
    await change(old, 'hold-not-told', 'certificateHold');
    await change(old, 'compromised', 'keyCompromise');
    for (const name of ['withdrawn', 'approved-then-rejected', 'still-wanted']) await ask(old, name, 'corp');
    await reject(old, 'withdrawn');
    const [file, key] = await backUp(old);

    for (const confirm of confirmations) expect((await confirm()).type).toBe('pkiconf');
    for (const name of ['rejected-since', 'approved-then-rejected']) await reject(old, name);
    for (const name of ['released-since', 'upstream-released', 'hold-not-told'])
      await change(old, name, 'removeFromCRL');
    // The CA never hears of these two from the old gateway.
    await discard(old, 'description ~ $1', [
      `${(await old.certificate(serials.compromised)).id}|${(await requestOf(old, 'still-wanted')).id}`,
    ]);
    link.reset();
    for (const channel of ['withdrawals', 'upstream']) await drained(old, channel);
    expect(await statusAt(ca, 'upstream-released')).toBe('active');

    restored = await newMachine();
    printed = await restored.cliJson('restore', file, '--master-key', key);
  }, 180_000);
  afterAll(() => restored.stop());

  it('is listed by the restore, and again later', async () => {
    expect(briefly(printed.unsettled)).toEqual(UNDER_WAY);
    expect(await restored.cliJson('restored', 'list')).toEqual(printed.unsettled);
    const { stdout } = await restored.cli('restored', 'list');
    expect(stdout).toContain(
      `tell corp that ${serials.compromised} (CN=compromised) is revoked for keyCompromise`,
    );
    expect(stdout).toContain('"restored confirm" if its holder uses it');
  });

  it('stays as it is past every deadline, while what is new runs its course', async () => {
    const warn = warningsFromNow();
    await restored.start();
    await ask(restored, 'new-unconfirmed', 'default', false);
    await ask(restored, 'new-pending', 'reviewed');
    restored.clock.offset = 31 * DAY;
    await restored.get(FailedDeliveries).retryAll('test');
    await expectAt(restored, 'new-unconfirmed', 'revoked');
    await expect
      .poll(() => requestOf(restored, 'new-pending'), PATIENCE)
      .toMatchObject({ status: 'refused' });
    const looked = `SELECT FROM deliveries WHERE channel = 'issuance' AND due_at > now() + interval '30 days'`;
    await expect.poll(() => restored.sql(looked), PATIENCE).toHaveLength(2);

    expect(briefly(await listed())).toEqual(UNDER_WAY);
    expect(link.sent.filter(({ type }) => ['ir', 'rr'].includes(type))).toEqual([]);
    for (const name of ['upstream-confirmed-since', 'hold-not-told', 'compromised'])
      expect(await statusAt(ca, name), name).toBe('active');
    await expect
      .poll(() => warn, PATIENCE)
      .toHaveBeenCalledWith(
        expect.stringContaining('restored list'),
        expect.objectContaining({ 'held-back': 3, unconfirmed: 3 }),
      );
    restored.clock.offset = MINUTE;
  });

  it('is not changed by a decision that does not fit', async () => {
    const settlement = restored.get(Settlement);
    for (const [decision, message] of [
      [() => settlement.confirm('test', [serials.abandoned, serials['still-held']]), 'not an unconfirmed'],
      [() => settlement.confirm('test', [serials.abandoned, serials['new-unconfirmed']]), 'is not in'],
      [() => settlement.resume('test', [serials.untouched]), 'is not in'],
      [() => settlement.resume('test', ['no id at all']), 'is not in'],
      [async () => settlement.drop('test', [await idOf('still-pending')]), 'not a delivery'],
    ] as const)
      await expect(decision()).rejects.toThrow(message);
    expect((await restored.cli('restored', 'resume')).stderr).toContain('either ids');
    expect(briefly(await listed())).toEqual(UNDER_WAY);
  });

  it('is settled by the operator, one by one and then all the rest', async () => {
    const confirmed = ['confirmed-since', 'upstream-confirmed-since'];
    await restored.cliJson('restored', 'confirm', ...confirmed.map((name) => serials[name].toUpperCase()));
    await restored.cliJson(
      'restored',
      'drop',
      await idOf('rejected request'),
      await idOf('(CN=hold-not-told)'),
    );
    const releases = ['released-since', 'upstream-released', 'hold-not-told'];
    for (const name of releases) await change(restored, name, 'removeFromCRL');
    for (const name of ['rejected-since', 'approved-then-rejected']) await reject(restored, name);

    expect(briefly(await restored.cliJson('restored', 'resume', '--all'))).toEqual([
      'held-back compromised',
      'on-hold still-held',
      'approved still-wanted',
      'pending still-pending',
    ]);
    await expectAt(ca, 'compromised', 'revoked');
    await eventually(restored, async () =>
      expect(await requestOf(restored, 'still-wanted')).toMatchObject({ status: 'issued' }),
    );
    expect(briefly(await listed())).toEqual(['unconfirmed abandoned']);
    await change(restored, 'abandoned', 'cessationOfOperation');
    expect(await listed()).toEqual([]);

    for (const channel of ['withdrawals', 'upstream', 'upstream-deadlines']) {
      await restored.sql(`UPDATE deliveries SET due_at = created_at WHERE channel = $1`, [channel]);
      await drained(restored, channel);
    }
    for (const name of [...confirmed, ...releases]) await expectAt(restored, name, 'active');
    for (const name of ['upstream-confirmed-since', 'upstream-released', 'hold-not-told'])
      expect(await statusAt(ca, name), name).toBe('active');
    expect(await statusAt(restored, 'still-held')).toBe('on-hold');
    await expectInvariants(restored, released);
  });
});

describe('an unconfirmed certificate from a backup', () => {
  it('is confirmed by its client in time, lapses once resumed, and is not confirmed for a barred key', async () => {
    const [old, restored] = [await new TestGateway().start(), await newMachine()];
    onTestFinished(async () => void (await Promise.all([old.stop(), restored.stop()])));
    const cmp = cmpClient(restored);
    const unconfirmed = async (key = newEcKey()) => {
      const token = await old.token();
      const { certificate, next } = await sendCmp(old, ir({ token }, { signer: createSigner(key) }));
      const { serial } = await cmpClient(old).stored(certificate!);
      return { key, serial, certificate: certificate!, options: { token, ...next } };
    };
    const [prompt, silent, stolen] = [await unconfirmed(), await unconfirmed(), await unconfirmed()];
    await restoreOnto(restored, await backUp(old));
    await restored.start();
    const settlement = restored.get(Settlement);

    expect((await cmp.certConf(prompt.options, certStatus(prompt.certificate.der))).type).toBe('pkiconf');
    await restored.sql(
      'INSERT INTO compromised_keys SELECT key_identity, now() FROM certificates WHERE serial = $1',
      [stolen.serial],
    );
    await expect(settlement.confirm('test', [stolen.serial])).rejects.toThrow('barred');
    await settlement.resume('test', [silent.serial]);
    restored.clock.offset = HOUR;
    await expect.poll(() => cmp.statusOf(silent.certificate), PATIENCE).toBe('revoked');
    expect(await settlement.list()).toMatchObject([{ id: stolen.serial, status: 'unconfirmed' }]);
    await expectInvariants(restored, new Released());
  });

  it('whose key is unproven says so, and is not confirmed for signing once that key is archived', async () => {
    const [old, restored] = [await new TestGateway().start(), await newMachine()];
    onTestFinished(async () => void (await Promise.all([old.stop(), restored.stop()])));
    const asked = { extensions: [keyUsage(['digitalSignature'])], ...byEncryptedCert(newRsaKey()) };
    await sendCmp(old, ir({ token: await old.token() }, asked));
    await restoreOnto(restored, await backUp(old));
    await restored.open();
    const settlement = restored.get(Settlement);
    const [{ id, description }] = await settlement.list();
    expect(description).toContain('possession of its key is not proven');

    await restored.sql(
      `INSERT INTO archived_keys SELECT id, '', key_identity FROM certificates WHERE serial = $1`,
      [id],
    );
    await expect(settlement.confirm('test', [id])).rejects.toThrow('never certified for signing');
    await restored.sql('DELETE FROM archived_keys');
    await settlement.confirm('test', [id]);
    expect(await restored.certificate(id)).toMatchObject({ status: 'active', concealed: false });
  });
});
