import { parse } from 'csv-parse/sync';
import { beforeAll, describe, expect, it } from 'vitest';
import { Certificates, operatorOrigin } from '#enrollment/certificates/certificates.js';
import { Profiles } from '#enrollment/profiles/profiles.js';
import { Holders, type HolderFilter } from '#modules/admin/report/holders.js';
import { Report } from '#modules/admin/report/report.js';
import { DAY, HOUR } from '#runtime/clock.js';
import { ir } from '../support/cmp-messages.js';
import { OpenSslCmp, signedBy, withToken, type Holder } from '../support/openssl-cmp.js';
import { useGateway } from '../support/test-gateway.js';
import { enroll } from './support.js';

const gateway = useGateway();
const legacyCmp = new OpenSslCmp(gateway, { issuer: 'legacy' });
let old: Holder;
let modern: string;
let shortKey: string;

const report = (days?: number) => gateway.get(Report).build(days);
const group = async (id: string, days?: number) => (await report(days)).groups.find((each) => each.id === id);
const holders = async (filter: HolderFilter) =>
  (await gateway.get(Holders).page(filter, { limit: 100 })).items;
const subjects = async (filter: HolderFilter) => (await holders(filter)).map(({ subject }) => subject).sort();
const setStatus = (serial: string, reason) =>
  gateway.get(Certificates).revoke('test', operatorOrigin('command'), { serial }, reason);

async function sendCsr(name: string, profile: string, key: string, digest: string) {
  const { secret } = await gateway.token({ profile });
  await gateway.post(
    '/enroll',
    (await gateway.work.csr({ name, key, password: secret, args: [`-${digest}`] })).pem,
  );
}

/** Moves the clock to an hour of a day that is so many days ahead. */
function goTo(days: number, hour: number) {
  const midnight = Math.floor(gateway.clock.now().getTime() / DAY) * DAY;
  gateway.clock.offset = midnight + days * DAY + hour * HOUR - Date.now();
}

it('is empty for a new installation, whose own certificates do not count', async () => {
  await gateway.post('/cmp', await ir({ token: { ref: 'none', secret: 'none' } }));
  expect(await report()).toMatchObject({
    total: { certificates: 0, holders: 0 },
    groups: [],
    tightenings: [],
  });
});

describe('with a mixed fleet', () => {
  beforeAll(async () => {
    shortKey = await gateway.work.key('rsa:1024');
    modern = await enroll(gateway, 'CN=modern');
    const token = withToken(await gateway.token({ profile: 'legacy' }));
    old = await legacyCmp.obtain('ir', [...token, '-subject', '/CN=old', '-digest', 'sha1'], {
      key: shortKey,
    });
    await sendCsr('a;=cmd()', 'legacy', shortKey, 'md5');
    await sendCsr('v1', 'pem', await gateway.work.key('ed25519'), 'batch');
    await sendCsr('refused', 'default', shortKey, 'md5');
    await gateway.post('/cmp', await ir({ token: await gateway.token() }, { subject: 'CN=unconfirmed' }));
  });

  it('counts holders and requests by feature, protocol, transport, key and profile', async () => {
    const { total, groups } = await report();
    expect(total).toMatchObject({ certificates: 4, holders: 4, issued: 5, refused: 1, expiring: 0 });
    expect(Object.fromEntries(groups.map(({ id, holders }) => [id, holders]))).toEqual({
      'legacy:any': 3,
      'legacy:weak-signature': 3,
      'legacy:short-key': 2,
      'legacy:sha1': 1,
      'legacy:md5': 1,
      'legacy:x509-v1': 1,
      'protocol:cmp/2': 2,
      'protocol:pkcs10/1': 2,
      'transport:http': 4,
      'key:rsa-1024': 2,
      'key:P-256': 1,
      'key:ed25519': 1,
      'profile:legacy': 2,
      'profile:default': 1,
      'profile:pem': 1,
    });
    expect(await group('legacy:md5')).toMatchObject({ issued: 1, refused: 1, lastSeenAt: expect.any(Date) });
    expect(await group('legacy:short-key')).toMatchObject({ issued: 2, refused: 1 });
    expect(await group('legacy:x509-v1')).toMatchObject({ issued: 1, refused: 0 });
    for (const { id, holders: count } of groups) expect(await holders({ group: id }), id).toHaveLength(count);
  });

  it('names exactly those whom a tightened profile then refuses', async () => {
    expect((await report()).tightenings).toContainEqual({ profile: 'legacy', forbid: ['md5'], holders: 1 });
    expect(await subjects({ profile: 'legacy', forbid: ['md5'] })).toEqual(['CN=a\\;=cmd()']);
    expect(await subjects({ minimumBits: 2048 })).toEqual(['CN=a\\;=cmd()', 'CN=old']);
    expect(await subjects({ minimumBits: 1024, forbid: ['md2'] })).toEqual([]);

    const legacy = await gateway.get(Profiles).get('legacy');
    await gateway.profile({ ...legacy, weakAlgorithms: ['sha1'], renewal: { successor: 'default' } });
    await sendCsr('a;=cmd()', 'legacy', shortKey, 'md5');
    expect(await group('legacy:md5')).toMatchObject({ issued: 1, refused: 2 });
  });

  it('prints text, JSON and CSV, in which no name becomes a formula', async () => {
    const { stdout } = await gateway.cli('report');
    expect(stdout).toMatch(/^legacy:short-key +2 +\+2 +2 /m);
    expect(stdout).toContain('not by rules on names');
    const listed = await gateway.cliJson('report', '--group', 'legacy:sha1');
    expect(listed).toMatchObject([
      { id: old.serial, legacyFeatures: ['sha1', 'short-key', 'weak-signature'] },
    ]);

    const csv = async (...args: string[]) =>
      parse((await gateway.cli('report', '--csv', ...args)).stdout, { bom: true, columns: true });
    expect(await csv('--days', '1')).toContainEqual(
      expect.objectContaining({ group: 'legacy:any', holders: '3' }),
    );
    expect(await csv('--forbid', 'md5')).toMatchObject([{ subject: "CN=a\\;'=cmd()", key: 'rsa-1024' }]);
  });

  it('follows a hold and a release', async () => {
    await setStatus(modern, 'certificateHold');
    expect(await subjects({ profile: 'default' })).toEqual([]);
    expect((await report()).total.holders).toBe(3);
    await setStatus(modern, 'removeFromCRL');
    expect((await report()).total).toMatchObject({ holders: 4, certificates: 4 });
  });

  it('sees a holder that is refused, and counts it as migrated once it has renewed', async () => {
    const [before] = await holders({ group: 'legacy:sha1' });
    await legacyCmp.request('kur', [...signedBy(old), '-subject', '/CN=another']);
    expect((await holders({ group: 'legacy:sha1' }))[0].lastSeenAt!.getTime()).toBeGreaterThan(
      before.lastSeenAt!.getTime(),
    );

    const renewed = await legacyCmp.obtain('kur', signedBy(old));
    expect(await group('legacy:sha1')).toMatchObject({ holders: 0, certificates: 1 });
    expect((await report()).total).toMatchObject({ holders: 4, certificates: 5 });
    await setStatus(renewed.serial, 'unspecified');
    expect(await group('legacy:sha1')).toMatchObject({ holders: 1, certificates: 1 });
  });

  it('shows the past of each group, and expiry to the hour', async () => {
    await gateway.profile({ name: 'brief', validity: '2d' });
    goTo(1, 12);
    await enroll(gateway, 'CN=brief', { profile: 'brief' });
    goTo(1, 12);
    await setStatus(old.serial, 'superseded');
    const { expiringBefore, total } = await report();
    expect([total.expiring, await subjects({ expiresBefore: expiringBefore })]).toEqual([1, ['CN=brief']]);

    goTo(1, 10);
    expect(await group('profile:brief')).toMatchObject({ holders: 1, certificates: 1, expiring: 1 });
    goTo(0, 13);
    expect(await subjects({ profile: 'brief' })).toEqual([]);
    const history = async (id: string) =>
      (await group(id, 4))!.days.map(({ holders, issued }) => `${holders}/${issued}`);
    expect(await history('profile:brief')).toEqual(['0/0', '1/1', '1/0', '0/0']);
    expect((await history('legacy:sha1')).slice(1)).toEqual(['1/0', '0/0', '0/0']);
  });

  it('takes in an imported certificate, whose holder has not been seen', async () => {
    const { work } = gateway;
    const [caKey, ca, leaf] = [await work.key(), work.fresh('pem'), work.fresh('pem')];
    await work.openssl('req', '-x509', '-key', caKey, '-subj', '/CN=Old CA', '-days', '99', '-out', ca);
    const { path } = await work.csr({ name: 'inherited', key: shortKey });
    await work.openssl(
      'x509',
      '-req',
      '-in',
      path,
      '-CA',
      ca,
      '-CAkey',
      caKey,
      '-days',
      '90',
      '-sha1',
      '-out',
      leaf,
    );
    await gateway.cliJson('issuers', 'import', 'old', ca, caKey);
    await gateway.cliJson(
      'certs',
      'import',
      leaf,
      '--profile',
      (await gateway.profile({ name: 'old', issuer: 'old' })).name,
    );
    expect(await holders({ group: 'protocol:imported' })).toMatchObject([
      {
        subject: 'CN=inherited',
        lastSeenAt: null,
        legacyFeatures: expect.arrayContaining(['short-key', 'weak-signature']),
      },
    ]);
  });

  it('comes to the same when it is counted again from the start', async () => {
    const { total, groups } = await report();
    await gateway.sql(
      'TRUNCATE tally_position, cohorts, tallied_certificates, certificate_changes, request_counts',
    );
    expect(await report()).toMatchObject({ total, groups });
  });
});
