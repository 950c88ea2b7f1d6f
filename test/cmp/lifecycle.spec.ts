import { createPublicKey } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { Certificates, operatorOrigin } from '../../src/enrollment/certificates/certificates.js';
import { Approvals } from '../../src/enrollment/issuance/approvals.js';
import { MINUTE } from '../../src/runtime/clock.js';
import { readAnswer } from '../support/cmp-messages.js';
import { OpenSslCmp, signedBy, withToken } from '../support/openssl-cmp.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const { work } = gateway;
const client = new OpenSslCmp(gateway);
const statusOf = async ({ serial }) => (await gateway.certificate(serial)).status;
const waitForPending = async () => {
  await expect.poll(() => gateway.pending(), { timeout: 20_000 }).toHaveLength(1);
  return (await gateway.pending())[0].id;
};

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

describe('openssl cmp revokes', () => {
  it('puts the certificate on the CRL with its reason, so that verification fails', async () => {
    const holder = await client.enroll();
    expect((await client.revoke(holder, holder, '-revreason', '1')).output).toContain('revocation accepted');
    expect(await gateway.crlText()).toMatch(
      new RegExp(`${holder.serial}\\n.*\\n.*\\n.*\\n\\s*Key Compromise`, 'i'),
    );
    const verified = await work.run('openssl', [
      'verify',
      '-crl_check',
      '-crl_download',
      '-CAfile',
      await gateway.caFile(),
      holder.cert,
    ]);
    expect(verified.output).toContain('certificate revoked');
  });

  it('needs no reason, and is told when the certificate is already revoked', async () => {
    const holder = await client.enroll();
    expect((await client.revoke(holder)).code).toBe(0);
    expect(await gateway.certificate(holder.serial)).toMatchObject({
      status: 'revoked',
      revocationReason: 'unspecified',
    });
    expect((await client.revoke(holder)).output).toContain('certRevoked');
  });

  it('revokes along its own line of renewals', async () => {
    const old = await client.enroll();
    const renewed = await client.obtain('kur', signedBy(old));
    expect((await client.revoke(old, renewed, '-revreason', '4')).code).toBe(0);
    expect([await statusOf(old), await statusOf(renewed)]).toEqual(['revoked', 'active']);
  });

  it('can hold but not release, and a replayed hold does not undo a release', async () => {
    const holder = await client.enroll();
    const hold = work.fresh('der');
    await client.revoke(holder, holder, '-revreason', '6', '-reqout', hold);
    expect(await gateway.crlText()).toContain(holder.serial.toUpperCase());
    expect((await client.request('kur', signedBy(holder))).output).toContain('is on hold');
    expect((await client.revoke(holder, holder, '-revreason', '8')).code).toBe(1);

    await gateway.get(Certificates).revoke('test', operatorOrigin('test'), holder, 'removeFromCRL');
    await gateway.post('/cmp', work.read(hold));
    expect(await statusOf(holder)).toBe('active');
    expect(await gateway.crlText()).not.toContain(holder.serial.toUpperCase());
  });
});

describe('openssl cmp asks for information', () => {
  it('gets the current CRL', async () => {
    const answer = work.fresh('der');
    const { output } = await client.run(
      'genm',
      ...withToken(await gateway.token()),
      '-infotype',
      'currentCRL',
      '-rspout',
      answer,
    );
    expect(output).toContain('id-it-currentCRL');
    expect(work.read(answer).includes((await gateway.request('/ca/default.crl')).body)).toBe(true);
  });

  it('gets the CA certificates', async () => {
    const answer = work.fresh('der');
    const { output } = await client.run(
      'genm',
      ...signedBy(await client.enroll()),
      '-infotype',
      'caCerts',
      '-rspout',
      answer,
    );
    expect(output).toContain('id-it-caCerts');
    expect(
      readAnswer(work.read(answer)).content.bytes.includes((await gateway.request('/ca/default.crt')).body),
    ).toBe(true);
  });
});

describe('openssl cmp waits', () => {
  const awaitingApproval = async () => {
    await gateway.profile({ name: 'vetted', approvals: 1 });
    return withToken(await gateway.token({ profile: 'vetted' }));
  };

  it('polls until an operator approves', async () => {
    const running = client.request('ir', [...(await awaitingApproval()), '-subject', '/CN=patient']);
    const id = await waitForPending();
    expect(await gateway.cliJson('requests', 'approve', id)).toMatchObject([{ id, status: 'issued' }]);
    const { output, holder } = await running;
    expect(output).toContain('received POLLREP');
    expect(await statusOf(holder)).toBe('active');
  });

  it("learns of a rejection, with the operator's words, and keeps the token's use", async () => {
    const token = await awaitingApproval();
    const running = client.request('ir', [...token, '-subject', '/CN=unwanted']);
    await gateway.get(Approvals).reject('test', await waitForPending(), 'not in the inventory');
    expect((await running).output).toContain('not in the inventory');
    expect(await gateway.sql('SELECT used FROM tokens WHERE reference = $1', [token[1]])).toEqual([
      { used: 0 },
    ]);
  });

  it('waits with an unprotected request, which proves nothing but possession', async () => {
    const running = client.request('ir', [
      '-unprotected_requests',
      '-ref',
      'nobody',
      '-subject',
      '/CN=stranger',
    ]);
    const id = await waitForPending();
    expect(await gateway.pending()).toMatchObject([{ requester: 'anonymous' }]);
    await gateway.approve(id);
    expect(await statusOf((await running).holder)).toBe('active');
  });
});

describe('a certificate that is not accepted', () => {
  it('is revoked when the client rejects it', async () => {
    const args = [
      ...withToken(await gateway.token()),
      '-subject',
      '/CN=picky',
      '-out_trusted',
      await gateway.caFile('legacy'),
    ];
    expect((await client.request('ir', args)).holder).toBeUndefined();
    expect(await gateway.sql(`SELECT status FROM certificates WHERE subject = 'CN=picky'`)).toEqual([
      { status: 'revoked' },
    ]);
  });

  it('is revoked when the time to confirm runs out, also across a restart', async () => {
    const holder = await client.enroll('silent', { args: ['-disable_confirm'] });
    await gateway.restart();
    expect(await statusOf(holder)).toBe('unconfirmed');
    gateway.clock.offset += 11 * MINUTE;
    await expect.poll(() => statusOf(holder), { timeout: 20_000 }).toBe('revoked');
    expect(await gateway.crlText()).toContain(holder.serial.toUpperCase());
  });
});
