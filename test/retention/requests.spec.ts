import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { Deadlines } from '#enrollment/deadlines.js';
import { Approvals } from '#enrollment/issuance/approvals.js';
import { Retention } from '#enrollment/retention.js';
import { Report } from '#modules/admin/report/report.js';
import { DAY } from '#runtime/clock.js';
import { Scheduler } from '#runtime/scheduler.js';
import { AuditTrail } from '#store/audit-trail.js';
import { ClockWatch } from '#store/clock-watch.js';
import { expectInvariants, Released } from '../faults/invariants.js';
import { revDetails } from '../rights/support.js';
import { cmpClient } from '../support/cmp-client.js';
import { cmpMessage, IMPLICIT_CONFIRM, ir, sendCmp } from '../support/cmp-messages.js';
import { loadSettings } from '../support/parts.js';
import { SpoolUser } from '../support/spool-user.js';
import { setStatus } from '../support/status.js';
import { TestGateway, useGateway } from '../support/test-gateway.js';
import { drained, eventually, newClient, requestOf, useUpstream } from '../upstream/support.js';

const RETENTION = { ENROLLGATE_RETENTION_REFUSED_REQUESTS: '10d' };
const gateway = useGateway(RETENTION);

async function pruneAfter(days: number, instance = gateway) {
  instance.clock.offset += days * DAY;
  await instance.get(Retention).prune();
}

const statusOf = async (name: string, instance = gateway) => (await requestOf(instance, name))?.status;
const reject = async (name: string, instance = gateway) =>
  instance.get(Approvals).reject('test', (await requestOf(instance, name)).id);
const lasting = (profile: string, uses = 1) =>
  gateway.token({ profile, uses, expiresAt: new Date(Date.now() + 1000 * DAY) });

/** Refused by policy: the token is for another name. */
async function refuse(name: string, instance = gateway) {
  const token = await instance.token({ subject: 'CN=another' });
  expect((await sendCmp(instance, ir({ token }, { subject: `CN=${name}` }))).status).toBe(2);
}

describe('retention', () => {
  // So that the report gets to no request before it is pruned, unless pruning sees to that.
  beforeAll(() => gateway.get(Scheduler).stop());

  it('removes a refused request once it is old, on the record, and nothing else', async () => {
    await gateway.profile({ name: 'watched', approvals: 1 });
    await cmpClient(gateway).enroll('CN=issued');
    await sendCmp(gateway, ir({ token: await lasting('watched') }, { subject: 'CN=waiting' }));
    await refuse('old');
    const { id } = await requestOf(gateway, 'old');
    await pruneAfter(9);
    expect(await statusOf('old')).toBe('refused');
    await refuse('young');
    await pruneAfter(2);
    expect(await Promise.all(['old', 'young', 'issued', 'waiting'].map((name) => statusOf(name)))).toEqual([
      undefined,
      'refused',
      'issued',
      'pending',
    ]);
    expect(await gateway.get(AuditTrail).list({ action: 'requests.pruned' })).toMatchObject([
      { actor: 'gateway', details: { count: 1, first: id } },
    ]);
    expect(await gateway.get(AuditTrail).list({ target: id })).toMatchObject([{ action: 'request.refused' }]);
  });

  it('goes on refusing the bytes of a rejected request, even where policy would now issue', async () => {
    await gateway.profile({ name: 'relaxed', approvals: 1 });
    const token = await lasting('relaxed', 2);
    const cmp = await ir({ token }, { subject: 'CN=rejected' });
    const { pem } = await gateway.work.csr({ name: 'plain', password: token.secret });
    await sendCmp(gateway, cmp);
    await gateway.post('/enroll', pem);
    for (const name of ['rejected', 'plain']) await reject(name);
    await gateway.profile({ name: 'relaxed' });
    await pruneAfter(11);
    expect(await sendCmp(gateway, cmp)).toMatchObject({
      status: 2,
      text: expect.stringContaining('was refused on'),
    });
    expect(String((await gateway.post('/enroll', pem)).body)).toContain('was refused on');
    expect([await statusOf('rejected'), await statusOf('plain')]).toEqual([undefined, undefined]);
    expect(await gateway.sql('SELECT used FROM tokens WHERE id = $1', [token.id])).toEqual([{ used: 0 }]);
  });

  it('removes a lapsed request, whose PKCS#10 may then ask again as it could before', async () => {
    const { pem } = await gateway.work.csr({ name: 'lapsed' });
    await gateway.post('/enroll', pem);
    gateway.clock.offset += 31 * DAY;
    await gateway.get(Deadlines).enforce();
    await pruneAfter(11);
    expect(await statusOf('lapsed')).toBeUndefined();
    await gateway.post('/enroll', pem);
    await gateway.post('/enroll', pem);
    expect(await gateway.pending()).toMatchObject([{ subject: 'CN=lapsed' }]);

    await reject('lapsed');
    await pruneAfter(11);
    await gateway.post('/enroll', pem);
    expect(await statusOf('lapsed')).toBeUndefined();
  });

  it('lets no replay of a refused hold undo a release', async () => {
    const { certificate } = await cmpClient(gateway).enroll('CN=held');
    const serial = certificate.serial.toString(16);
    const ra = await gateway.token({ ra: [] });
    await setStatus(gateway, serial, 'certificateHold');
    const hold = await cmpMessage('rr', revDetails(certificate, 'certificateHold'), { token: ra });
    expect((await sendCmp(gateway, hold)).text).toContain('already on hold');
    await setStatus(gateway, serial, 'removeFromCRL');
    await pruneAfter(11);
    expect((await sendCmp(gateway, hold)).text).toContain('was refused on');
    expect((await gateway.certificate(serial)).status).toBe('active');
  });

  it('keeps a request while another of its transaction waits', async () => {
    const options = { token: await lasting('watched', 2), generalInfo: [IMPLICIT_CONFIRM] };
    await sendCmp(gateway, ir(options, { subject: 'CN=first' }, { id: 1, subject: 'CN=second' }));
    await reject('first');
    await pruneAfter(11);
    expect(await statusOf('first')).toBe('refused');
    await gateway.approve((await requestOf(gateway, 'second')).id);
    await pruneAfter(0);
    expect([await statusOf('first'), await statusOf('second')]).toEqual([undefined, 'issued']);
  });

  it('removes nothing because the clock has jumped', async () => {
    await refuse('recent');
    gateway.clock.error = 700 * DAY;
    await pruneAfter(0).finally(() => (gateway.clock.error = 0));
    expect(await statusOf('recent')).toBe('refused');
  });

  it('works through many on two instances, and leaves the report and the invariants whole', async () => {
    // An instance that sees a jump removes nothing, so the last one is corrected and the two clocks agree.
    await gateway.get(ClockWatch).time();
    const second = new TestGateway(gateway.env);
    second.clock.offset = gateway.clock.offset;
    await second.open();
    onTestFinished(() => second.stop());
    const refusedSoFar = async () => (await gateway.get(Report).build(700)).total.refused;
    const counted = await refusedSoFar();
    const token = await gateway.token({ subject: 'CN=another' });
    const wishes = Array.from({ length: 100 }, (_, id) => ({ id, subject: 'CN=many' }));
    for (let message = 0; message < 6; message++) await sendCmp(gateway, ir({ token }, ...wishes));
    second.clock.offset = gateway.clock.offset += 11 * DAY;
    await Promise.all([pruneAfter(0), pruneAfter(0, second)]);
    expect(await gateway.sql(`SELECT FROM requests WHERE status = 'refused'`)).toEqual([]);
    expect(await refusedSoFar()).toBe(counted + 600);
    const records = await gateway.get(AuditTrail).list({ action: 'requests.pruned' }, { limit: 2 });
    expect(records.map(({ details }) => details.count)).toEqual([101, 500]);
    await gateway.restart();
    await expectInvariants(gateway, new Released());
  });

  it('takes no period of minutes, which is a slip for months', async () => {
    const env = { ENROLLGATE_DATA: gateway.work.fresh('data'), ENROLLGATE_RETENTION_REFUSED_REQUESTS: '6m' };
    await expect(loadSettings(env)).rejects.toThrow('must be a day or longer');
  });
});

describe('retention beside other background work', () => {
  const { ca, ra } = useUpstream();
  ra.env = RETENTION;

  it('keeps a request until its late answer is delivered', async () => {
    const user = new SpoolUser(ra);
    user.drop('owed.p10', (await ra.work.csr({ name: 'owed' })).pem);
    await expect.poll(() => statusOf('owed', ra), { timeout: 30_000 }).toBe('pending');
    await ra.stop();
    await ra.open();
    await reject('owed', ra);
    await pruneAfter(11, ra);
    expect(await statusOf('owed', ra)).toBe('refused');
    await ra.start();
    await drained(ra, 'late-answers');
    await pruneAfter(0, ra);
    expect(await statusOf('owed', ra)).toBeUndefined();
  });

  it('keeps a rejected request for which the upstream CA has issued all the same', async () => {
    ca.clock.offset = ra.clock.offset;
    await ca.profile({ name: 'default', approvals: 1 });
    await (await newClient(ra, 'corp', 'withdrawn')).send();
    await eventually(ra, () => reject('withdrawn', ra));
    await ca.approve((await requestOf(ca, 'withdrawn')).id);
    await drained(ra, 'withdrawals');
    await drained(ra, 'issuance');
    await drained(ra, 'upstream');
    await pruneAfter(11, ra);
    expect(await statusOf('withdrawn', ra)).toBe('refused');
  });
});

describe('retention that is not set', () => {
  const plain = useGateway();

  it('removes nothing, and once set runs by itself', async () => {
    await refuse('kept', plain);
    await pruneAfter(400, plain);
    await plain.get(ClockWatch).time(); // So that the days do not look like a jump after the restart.
    expect(await statusOf('kept', plain)).toBe('refused');
    Object.assign(plain.env, RETENTION);
    await plain.restart();
    await expect.poll(() => statusOf('kept', plain), { timeout: 30_000 }).toBeUndefined();
  });
});
