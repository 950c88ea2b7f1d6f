import { createPublicKey } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { readAnswer } from '../support/cmp-messages.js';
import { OpenSslCmp, signedBy, withToken } from '../support/openssl-cmp.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const { work } = gateway;
const client = new OpenSslCmp(gateway);
const statusOf = async ({ serial }) => (await gateway.certificate(serial)).status;

describe('openssl cmp enrolls', () => {
  it('gets a certificate that verifies strictly, with the CA certificate in caPubs', async () => {
    const token = await gateway.token({
      subject: 'CN=printer,O=Example',
      names: ['printer.example.com', '192.0.2.7'],
    });
    const caPubs = work.fresh('pem');
    const holder = await client.obtain('ir', [
      ...withToken(token),
      '-subject',
      '/O=Example/CN=printer',
      '-cacertsout',
      caPubs,
    ]);
    expect(
      await work.openssl('verify', '-x509_strict', '-purpose', 'sslserver', '-CAfile', caPubs, holder.cert),
    ).toContain(': OK');
    expect(holder.x509.subject).toBe('O=Example\nCN=printer');
    expect(holder.x509.subjectAltName).toBe('DNS:printer.example.com, IP Address:192.0.2.7');
    expect(holder.x509.publicKey.equals(createPublicKey(work.read(holder.key)))).toBe(true);
    expect(await statusOf(holder)).toBe('active');
  });

  it.each(['rsa:2048', 'P-384', 'P-521', 'brainpoolP256r1'])('takes a %s key', async (keyType) => {
    const holder = await client.enroll('device', { keyType });
    expect(
      await work.openssl('verify', '-x509_strict', '-CAfile', await gateway.caFile(), holder.cert),
    ).toContain(': OK');
  });

  it('grants implicit confirmation', async () => {
    const { output, holder } = await client.request('ir', [
      ...withToken(await gateway.token()),
      '-subject',
      '/CN=a',
      '-implicit_confirm',
    ]);
    expect(output).not.toContain('CERTCONF');
    expect(await statusOf(holder)).toBe('active');
  });

  it('insists on confirmation where the profile does', async () => {
    await gateway.profile({ name: 'confirming', confirmation: { implicit: false } });
    const token = await gateway.token({ profile: 'confirming' });
    const { output, holder } = await client.request('ir', [
      ...withToken(token),
      '-subject',
      '/CN=a',
      '-implicit_confirm',
    ]);
    expect(output).toContain('received PKICONF');
    expect(await statusOf(holder)).toBe('active');
  });

  it.each(['P-256', 'ed25519', 'RSA-PSS'])(
    'answers a p10cr for a %s key with certReqId -1',
    async (keyType) => {
      const csr = await work.csr({ name: 'from-csr', key: await work.key(keyType) });
      const answer = work.fresh('der');
      const holder = await client.obtain(
        'p10cr',
        [...withToken(await gateway.token()), '-csr', csr.path, '-rspout', answer],
        csr,
      );
      expect(readAnswer(work.read(answer)).responses[0].id).toBe(-1);
      expect(await statusOf(holder)).toBe('active');
    },
  );

  it.each([
    '/cmp',
    '/cmp/default/',
    '/pkix/',
    '/.well-known/cmp/initialization',
    '/.well-known/cmp/p/default/initialization',
    '/enroll',
  ])('is served at %s', async (path) => {
    expect(await statusOf(await new OpenSslCmp(gateway, { path }).enroll())).toBe('active');
  });

  it('is served over HTTPS', async () => {
    const server = await client.enroll('gateway', { args: ['-sans', '127.0.0.1'] });
    Object.assign(gateway.env, {
      ENROLLGATE_HTTPS_PORT: '0',
      ENROLLGATE_TLS_CERTIFICATE: server.cert,
      ENROLLGATE_TLS_KEY: server.key,
    });
    await gateway.restart();
    const tls = [
      '-server',
      `${gateway.address('HTTPS')}/cmp`,
      '-tls_used',
      '-tls_trusted',
      await gateway.caFile(),
    ];
    expect(await statusOf(await client.enroll('over-tls', { args: tls }))).toBe('active');
  });

  it('takes answers signed by the CA itself where the profile says so', async () => {
    await gateway.profile({ name: 'ca-signs', messages: { signer: 'issuer' } });
    const pinned = ['-srvcert', await gateway.caFile()];
    const first = await client.enroll('pinned', { profile: 'ca-signs', args: pinned });
    expect((await client.obtain('kur', [...signedBy(first), ...pinned])).x509.subject).toBe('CN=pinned');
  });

  it('gets a SHA-1 certificate from the legacy issuer under the legacy profile', async () => {
    const legacy = new OpenSslCmp(gateway, { issuer: 'legacy' });
    const holder = await legacy.enroll('old', {
      profile: 'legacy',
      keyType: 'rsa:1024',
      args: ['-digest', 'sha1'],
    });
    expect(await work.openssl('x509', '-in', holder.cert, '-noout', '-text')).toContain(
      'sha1WithRSAEncryption',
    );
    expect(
      await statusOf(await legacy.obtain('kur', [...signedBy(holder), '-digest', 'sha1'], 'rsa:1024')),
    ).toBe('active');
  });
});

describe('openssl cmp renews', () => {
  it.each(['kur', 'cr'])(
    'gets the same names by %s, and the old certificate stays valid',
    async (command) => {
      const old = await client.enroll('router', { args: ['-sans', 'router.example.com'] });
      const renewed = await client.obtain(command, signedBy(old));
      expect([renewed.x509.subject, renewed.x509.subjectAltName]).toEqual([
        'CN=router',
        'DNS:router.example.com',
      ]);
      expect([await statusOf(old), await statusOf(renewed)]).toEqual(['active', 'active']);
    },
  );

  it('has the old certificate revoked where the profile says so, but only once the new one is confirmed', async () => {
    await gateway.profile({ name: 'replacing', renewal: { revokeOld: true } });
    const old = await client.enroll('router', { profile: 'replacing' });
    await client.obtain('kur', [...signedBy(old), '-disable_confirm']);
    expect(await statusOf(old)).toBe('active');
    await client.obtain('kur', signedBy(old));
    expect(await gateway.certificate(old.serial)).toMatchObject({
      status: 'revoked',
      revocationReason: 'superseded',
    });
  });

  it("moves into its profile's successor once its key is good enough", async () => {
    await gateway.profile({
      name: 'retiring',
      keys: { minimumBits: 1024 },
      renewal: { successor: 'default' },
    });
    const old = await client.enroll('fleet', { profile: 'retiring', keyType: 'rsa:1024' });
    const profileAfter = async (keyType) =>
      (await gateway.certificate((await client.obtain('kur', signedBy(old), keyType)).serial)).profile;
    expect([await profileAfter('rsa:1024'), await profileAfter('P-256')]).toEqual(['retiring', 'default']);
  });
});
