import { readFileSync } from 'node:fs';
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { Certificates } from '#enrollment/certificates/certificates.js';
import { readConnection } from '#modules/upstream/read-connection.js';
import { Upstreams } from '#modules/upstream/upstreams.js';
import { OpenSslCmp, signedBy, withToken, type Holder } from '../support/openssl-cmp.js';
import { setStatus } from '../support/status.js';
import { useGateway } from '../support/test-gateway.js';
import { Link } from './link.js';
import { addUpstream, drained, eventually, newClient, queued } from './support.js';

const ca = useGateway();
const ra = useGateway();
const { work } = ra;
let raHolder: Holder;
let base: { url: string; trust: string };
let mac: { ref: string; secret: string };

beforeAll(async () => {
  raHolder = await new OpenSslCmp(ca).enroll('RA');
  await ca.get(Certificates).setRaProfiles('test', { serial: raHolder.serial }, ['default']);
  base = { url: `${ca.url}/.well-known/cmp`, trust: await ca.caFile() };
  const { ref, secret } = await ca.token({ ra: ['default'], uses: 100 });
  mac = { ref, secret };
});

const add = async (name: string, options, how?) =>
  ra.get(Upstreams).add('test', name, await readConnection({ ...base, ...options }, new Date()), how);

describe('issuers add-upstream', () => {
  it('with an RA certificate serves a client that trusts only the upstream CA', async () => {
    const { cert, key } = raHolder;
    const added = await ra.cliJson(
      'issuers',
      'add-upstream',
      'signed',
      '--url',
      base.url,
      '--trust',
      base.trust,
      '--cert',
      cert,
      '--key',
      key,
    );
    expect(added).toMatchObject({
      id: 'signed',
      kind: 'upstream',
      warnings: [],
      pem: readFileSync(base.trust, 'utf8'),
    });
    await eventually(ra, () => ra.profile({ name: 'signed', issuer: 'signed' }));
    const cmp = new OpenSslCmp(ra, { issuer: 'signed' });
    const holder = await cmp.obtain('ir', [
      ...withToken(await ra.token({ profile: 'signed' })),
      '-subject',
      '/CN=device',
    ]);
    const renewed = await cmp.obtain('kur', [...signedBy(holder), '-expect_sender', '/CN=RA']);
    expect((await cmp.revoke(renewed)).code).toBe(0);
    await eventually(ra, async () => expect((await ca.certificate(renewed.serial)).status).toBe('revoked'));
  });

  it('warns of a wrong secret, tells clients of it, and takes the right one with --replace', async () => {
    const warnings = await addUpstream(ra, 'mended', { ...base, ...mac, secret: 'mistyped' });
    expect(warnings).toEqual([expect.stringContaining('badMessageCheck')]);
    expect((await (await newClient(ra, 'mended', 'early')).send()).text).toContain('badMessageCheck');
    await expect(add('mended', mac)).rejects.toThrow('exists already');
    expect(await add('mended', mac, { replace: true })).toEqual([]);
    expect((await (await newClient(ra, 'mended', 'late')).send()).x509.subject).toBe('CN=late');
    expect(JSON.stringify(await ra.sql('SELECT details FROM audit'))).not.toContain(mac.secret);
    await expect(add('default', mac, { replace: true })).rejects.toThrow('no upstream issuer');
  });

  it('goes on with a revocation that the CA refuses, until the credential is mended', async () => {
    await addUpstream(ra, 'demoted', { ...base, ...mac });
    const { serial } = await (await newClient(ra, 'demoted', 'stuck')).send();
    await drained(ra, 'upstream');
    const { ref, secret } = await ca.token();
    await add('demoted', { ref, secret }, { replace: true });
    await setStatus(ra, serial, 'superseded');
    await eventually(ra, async () =>
      expect(await queued(ra, 'upstream')).toMatchObject([
        { givenUp: false, error: expect.stringContaining('notAuthorized') },
      ]),
    );
    await add('demoted', mac, { replace: true });
    await drained(ra, 'upstream');
    expect((await ca.certificate(serial)).status).toBe('revoked');
  });

  it("takes no word on its own revoked certificate for one on a client's", async () => {
    const { cert, key, serial: own } = await new OpenSslCmp(ca).enroll('suspended RA');
    await ca.get(Certificates).setRaProfiles('test', { serial: own }, ['default']);
    const link = await new Link(() => base.url).open();
    onTestFinished(() => link.close());
    await addUpstream(ra, 'suspended', { ...base, url: link.url, cert, key });
    const stolen = await (await newClient(ra, 'suspended', 'stolen')).send();
    await drained(ra, 'upstream');
    link.handle = (forward, type) => (type === 'certConf' ? undefined : forward());
    const good = await (await newClient(ra, 'suspended', 'good')).send();
    await setStatus(ca, own, 'certificateHold');
    link.handle = undefined;
    await setStatus(ra, stolen.serial, 'keyCompromise');
    const owed = { error: expect.stringContaining('certRevoked, signerNotTrusted') };
    await eventually(ra, async () => expect(await queued(ra, 'upstream')).toMatchObject([owed, owed]));

    await setStatus(ca, own, 'removeFromCRL');
    await drained(ra, 'upstream');
    for (const gateway of [ca, ra]) {
      expect((await gateway.certificate(stolen.serial)).revocationReason).toBe('keyCompromise');
      expect((await gateway.certificate(good.serial)).status).toBe('active');
    }
  });

  it('believes no other signer once the certificate of a server is among the trusted', async () => {
    const { cert, key } = raHolder;
    const trust = work.write(readFileSync(base.trust, 'utf8') + readFileSync(cert, 'utf8'));
    expect(await add('pinned', { trust, cert, key })).toEqual([
      expect.stringContaining('not the server certificate that is trusted'),
    ]);
  });

  it('presents a client certificate over TLS, and checks the server', async () => {
    const server = await new OpenSslCmp(ca).enroll('server', { args: ['-sans', '127.0.0.1'] });
    const tls = (own: Holder) => ({
      cert: work.read(own.cert),
      key: work.read(own.key),
      ca: work.read(base.trust),
      requestCert: true,
    });
    const [link, misnamed] = await Promise.all(
      [server, raHolder].map((own) => new Link(() => base.url, tls(own)).open()),
    );
    onTestFinished(() => [link, misnamed].forEach((either) => either.close()));
    const identity = { tlsCert: raHolder.cert, tlsKey: raHolder.key };
    expect(await add('no-identity', { ...mac, url: link.url })).toEqual([
      expect.stringContaining('No answer from https:'),
    ]);
    expect(await add('misnamed', { ...mac, ...identity, url: misnamed.url })).toEqual([
      expect.stringContaining('altnames'),
    ]);
    expect([...link.sent, ...misnamed.sent]).toEqual([]);
    await addUpstream(ra, 'tls', { ...base, ...mac, ...identity, url: link.url });
    expect((await (await newClient(ra, 'tls', 'over-tls')).send()).x509.subject).toBe('CN=over-tls');
    await drained(ra, 'upstream');
  });

  it('reads the same from files that were saved another way', async () => {
    const { cert, key, x509 } = raHolder;
    const windows = (path: string) =>
      work.write(Buffer.from(`\ufeff${readFileSync(path, 'utf8').replaceAll('\n', '\r\n')}`, 'utf16le'));
    const [traditional, binary] = [work.fresh(), work.fresh()];
    await work.openssl('ec', '-in', key, '-out', traditional);
    await work.openssl('pkey', '-in', key, '-outform', 'DER', '-out', binary);
    const both = work.write(readFileSync(key, 'utf8') + readFileSync(cert, 'utf8'));
    const read = (files) => readConnection({ ...base, tlsTrust: base.trust, ...files }, new Date());
    for (const files of [
      { trust: windows(base.trust), tlsTrust: windows(base.trust), cert: windows(cert), key: windows(key) },
      { cert: work.write(x509.raw), key: binary },
      { cert, key: traditional },
      { cert: both, key: both },
    ])
      expect(await read(files)).toEqual(await read({ cert, key }));
  });

  it.each([
    ['no credential', () => ({}), 'Give --ref and --secret, or --cert and --key'],
    ['half a credential', () => ({ ref: 'a' }), '--ref and --secret go together'],
    [
      'a URL without a scheme',
      () => ({ ...mac, url: base.url.replace('http://', '') }),
      '--url must start with',
    ],
    ['no CA to trust', () => ({ ...mac, trust: raHolder.cert }), 'holds no CA certificate'],
    ["the gateway's own CA", async () => ({ ...mac, trust: await ra.caFile() }), 'own issuer default'],
    [
      "another certificate's key",
      async () => ({ cert: raHolder.cert, key: await work.key() }),
      'does not belong',
    ],
    ['a certificate as the key', () => ({ cert: raHolder.cert, key: raHolder.cert }), 'holds no'],
    [
      'client TLS without TLS',
      () => ({ ...mac, tlsCert: raHolder.cert, tlsKey: raHolder.key }),
      'needs an https',
    ],
    ['belief in refusals without TLS', () => ({ ...mac, believeRefusals: true }), 'needs an https'],
    ['a key as the TLS root', () => ({ ...mac, tlsTrust: raHolder.key }), 'holds no certificate'],
    ['a proxy without a scheme', () => ({ ...mac, proxy: '127.0.0.1:3128' }), '--proxy must be'],
    ['a proxy of another kind', () => ({ ...mac, proxy: 'socks5://127.0.0.1' }), '--proxy must be'],
    [
      "a bare / in the proxy's password",
      () => ({ ...mac, proxy: 'http://127.0.0.1:1/2@127.0.0.1' }),
      'percent-encoded',
    ],
  ])('refuses %s', async (_name, options, message) => {
    await expect(add('refused', await options())).rejects.toThrow(message);
  });
});
