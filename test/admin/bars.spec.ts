import { createHash } from 'node:crypto';
import { beforeAll, expect, it } from 'vitest';
import { TrustAnchors } from '#modules/ca-operations/trust-anchors.js';
import { keyIdentity } from '#pki/crypto/public-key.js';
import { Party } from '../ca-operations/foreign-pki.js';
import { importCa, importCertificates, OldCa } from '../support/old-ca.js';
import { OpenSslCmp, signedBy, withToken, type Holder } from '../support/openssl-cmp.js';
import { setStatus } from '../support/status.js';
import { useGateway } from '../support/test-gateway.js';
import { createOperator, type ApiClient } from './support.js';

const gateway = useGateway();
const cmp = new OpenSslCmp(gateway);
let api: ApiClient;

beforeAll(async () => void ({ api } = await createOperator(gateway, 'root', 'admin')));

const barOf = async ({ serial }: Holder) => (await api.all('/api/bars')).find((bar) => bar.serial === serial);
const lift = (key: string) => api.call('POST', `/api/bars/${key}/lift`);
const certify = async (holder: Holder) =>
  cmp.request('ir', [...withToken(await gateway.token()), '-subject', '/CN=again'], holder);

it('lists a bar with its key and cause, and lifts it at once and on the record', async () => {
  const lost = await cmp.enroll('lost');
  const { holder: twin } = await certify(lost);
  await cmp.revoke(lost, lost, '-revreason', '1');
  expect((await certify(lost)).output).toContain('compromised');
  expect((await cmp.request('kur', signedBy(twin))).output).toContain('compromised');

  const [bar] = await gateway.cliJson('bars', 'list');
  const publicKey = lost.x509.publicKey.export({ type: 'spki', format: 'der' });
  expect(bar).toMatchObject({
    keyType: 'P-256',
    keyFingerprint: createHash('sha256').update(publicKey).digest('hex'),
    barredBy: expect.stringContaining(lost.serial),
    serial: lost.serial,
    revocationReason: 'keyCompromise',
    subjects: ['CN=lost', 'CN=again'],
    activeCertificates: [twin.serial],
  });

  expect((await gateway.cli('bars', 'lift', bar.id)).stdout).toContain('The bar is lifted.');
  expect([(await certify(lost)).code, (await cmp.request('kur', signedBy(twin))).code]).toEqual([0, 0]);
  expect((await gateway.certificate(lost.serial)).status).toBe('revoked');
  expect(await api.all('/api/bars')).toEqual([]);
  expect(
    (await api.all('/api/audit', 100)).filter(({ action }) => action === 'key.bar-lifted'),
  ).toMatchObject([
    { actor: expect.stringContaining('(shell)'), target: bar.id, details: { serial: lost.serial } },
  ]);
});

it('names the operator who reported a compromise after the revocation, or imported it', async () => {
  const late = await cmp.enroll('late');
  await cmp.revoke(late);
  await setStatus(gateway, late.serial, 'keyCompromise');
  expect(await barOf(late)).toMatchObject({ barredBy: 'operator test' });

  const ca = await OldCa.root(gateway.work, 'Old CA');
  const imported = await ca.issue('imported');
  await ca.revoke(imported, 'keyCompromise');
  await importCa(gateway, 'old', [ca.key, ca.cert, await ca.crl()]);
  await importCertificates(gateway, [imported.cert], 'default');
  expect(await barOf(imported)).toMatchObject({ barredBy: 'test', subjects: ['CN=imported'] });
  expect((await lift(imported.serial.toUpperCase())).status).toBe(200);
  await importCertificates(gateway, [imported.cert, await ca.crl()], 'default');
  expect(await barOf(imported)).toBeUndefined();
});

it("lists and lifts a bar on a vendor root's key, which has no certificate here", async () => {
  const { certificate } = await Party.root();
  await gateway
    .get(TrustAnchors)
    .add('test', 'vendor', { certificates: [certificate], crls: [] }, 'optional');
  const identity = keyIdentity(certificate.publicKey);
  await gateway.sql('INSERT INTO compromised_keys VALUES ($1, now())', [identity]);
  const id = identity.toString('hex');
  const all = await api.all('/api/bars', 1);
  expect(all).toEqual((await api.get('/api/bars')).items);
  expect(all).toContainEqual(expect.objectContaining({ id, serial: null, trustAnchors: ['vendor'] }));
  const answers = await Promise.all([lift(id), lift(id)]);
  expect(answers.map(({ status }) => status).sort()).toEqual([200, 404]);
});

it('says why there is nothing to lift', async () => {
  const { serial } = await cmp.enroll('sound');
  for (const [key, error] of [
    [serial, 'is not barred'],
    ['ab'.repeat(32), 'There is no bar'],
    ['abcd', 'neither the id of a bar nor'],
    ['no-key', 'neither the id of a bar nor'],
  ])
    expect(await lift(key)).toMatchObject({ status: 404, body: { error: expect.stringContaining(error) } });
  expect((await api.call('GET', '/api/bars?cursor=zz')).body.error).toContain('cursor');
});
