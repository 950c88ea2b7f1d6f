import { createPrivateKey, X509Certificate } from 'node:crypto';
import { existsSync, statSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { CentralIssuance } from '#modules/ca-operations/central-issuance.js';
import { parseName } from '#pki/x509/name-parser.js';
import { OpenSslCmp, signedBy } from '../support/openssl-cmp.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const { work } = gateway;
const count = async () => (await gateway.sql('SELECT 1 FROM certificates WHERE profile IS NOT NULL')).length;

async function open(file: string, password: string) {
  const part = async (...args: string[]) => {
    const out = work.fresh('pem');
    await work.openssl('pkcs12', '-in', file, '-passin', `pass:${password}`, '-noenc', '-out', out, ...args);
    return out;
  };
  const [key, cert, cas] = [
    await part('-nocerts'),
    await part('-nokeys', '-clcerts'),
    await part('-nokeys', '-cacerts'),
  ];
  const x509 = new X509Certificate(work.read(cert));
  expect(x509.checkPrivateKey(createPrivateKey(work.read(key)))).toBe(true);
  await work.openssl('verify', '-CAfile', cas, cert);
  return { key, cert, x509 };
}

describe('certs issue', () => {
  it('writes key, certificate and chain under a random password, and the holder can renew', async () => {
    const out = work.fresh('p12');
    const printed = await gateway.cliJson(
      'certs',
      'issue',
      '--subject',
      'CN=Jürgen,O=Example',
      '--san',
      'j@example.com',
      '--out',
      out,
    );
    const holder = await open(out, printed.password);
    expect(printed).toMatchObject({ status: 'active', serial: holder.x509.serialNumber.toLowerCase() });
    expect(holder.x509).toMatchObject({
      subject: 'O=Example\nCN=Jürgen',
      subjectAltName: 'email:j@example.com',
    });
    expect(statSync(out).mode & 0o777).toBe(0o600);
    await expect(open(out, 'wrong')).rejects.toThrow('Mac verify error');
    expect(
      await work.openssl('pkcs12', '-in', out, '-passin', `pass:${printed.password}`, '-info', '-noout'),
    ).toMatch(/MAC: sha256.*PBES2, PBKDF2, AES-256-CBC/s);
    await new OpenSslCmp(gateway).obtain('kur', signedBy(holder));
    const trail = await gateway.sql('SELECT action, details FROM audit WHERE target = $1 ORDER BY id', [
      printed.serial,
    ]);
    expect(trail).toMatchObject([{ action: 'certificate.issued' }, { action: 'key.exported' }]);
    expect(JSON.stringify(trail)).not.toContain(printed.password);
  });

  it('waits for the approvals of its profile, and takes the password from a file as Notepad saves it', async () => {
    await gateway.profile({ name: 'guarded', approvals: 2, ca: {} });
    const out = work.fresh('p12');
    const first = await gateway.cli(
      'certs',
      'issue',
      '--subject',
      'CN=Guarded CA',
      '--profile',
      'guarded',
      '--key',
      'ed25519',
      '--out',
      out,
      '--json',
    );
    const { request } = JSON.parse(first.stdout);
    expect([first.code, existsSync(out)]).toEqual([1, false]);
    for (const approver of ['one', 'two']) await gateway.approve(request, approver);
    await expect(gateway.get(CentralIssuance).collect('someone else', request)).rejects.toThrow(
      'is no request that',
    );
    const file = work.write(Buffer.from('\ufeffgeheim süß €\r\n', 'utf16le'));
    const printed = await gateway.cliJson(
      'certs',
      'issue',
      '--collect',
      request,
      '--out',
      out,
      '--password-file',
      file,
    );
    expect(printed).not.toHaveProperty('password');
    expect((await open(out, 'geheim süß €')).x509.ca).toBe(true);
  });

  it.each([
    ['over a file', () => work.write('my only key'), 'it exists already'],
    ['into a missing folder', () => work.path('missing/a.p12'), 'its folder is missing'],
  ])('issues nothing where it would have to write %s', async (_, out, problem) => {
    const before = await count();
    const { code, stderr } = await gateway.cli('certs', 'issue', '--subject', 'CN=x', '--out', out());
    expect([code, stderr, await count()]).toEqual([1, expect.stringContaining(problem), before]);
  });

  it('is bound by the profile', async () => {
    await gateway.profile({ name: 'narrow', names: { domains: ['example.com'] } });
    await gateway.profile({ name: 'no-keys', keys: { generate: false } });
    const issue = (profile: string) =>
      gateway
        .get(CentralIssuance)
        .issue('test', { profile, subject: parseName('CN=www.example.org'), key: 'P-256' });
    await expect(issue('narrow')).rejects.toThrow('outside the domains');
    await expect(issue('no-keys')).rejects.toThrow('does not generate keys');
    await expect(issue('nowhere')).rejects.toThrow('There is no profile');
  });

  it('forgets the key after the time to confirm', async () => {
    const issuance = gateway.get(CentralIssuance);
    const { requestId } = await issuance.issue('test', { subject: parseName('CN=brief'), key: 'P-256' });
    expect(await issuance.collect('test', requestId)).toHaveProperty('privateKey');
    gateway.clock.offset = 11 * 60_000;
    await expect
      .poll(() => issuance.collect('test', requestId).catch((error) => error.message), {
        timeout: 30_000,
        interval: 250,
      })
      .toContain('is no longer kept');
  });
});
