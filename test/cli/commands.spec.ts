import { describe, expect, it } from 'vitest';
import { OpenSslCmp, withToken } from '../support/openssl-cmp.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const { work } = gateway;
const client = new OpenSslCmp(gateway);

describe('commands', () => {
  it('create a token that enrolls, and show its secret only once', async () => {
    const options = [
      '--ref',
      'r1',
      '--subject',
      'CN=Drucker Köln,O=Example',
      '--san',
      'a.example',
      '--uses',
      '2',
      '--expires',
      '2099-01-01',
    ];
    const token = await gateway.cliJson('tokens', 'create', ...options);
    expect(token).toMatchObject({
      ref: 'r1',
      names: ['dns:a.example'],
      uses: 2,
      expiresAt: '2099-01-01T00:00:00.000Z',
    });
    expect((await client.obtain('ir', withToken(token))).x509.subject).toBe('O=Example\nCN=Drucker Köln');
    const { stdout } = await gateway.cli('tokens', 'list');
    expect(stdout).toMatch(/^REF +STATUS.*\nr1 +usable +default +1 +2 /);
    expect(stdout).not.toContain(token.secret);
  });

  it('find, show, hold and release a certificate', async () => {
    const { serial, x509 } = await client.enroll('found/O=Example');
    expect(await gateway.cliJson('certs', 'list', '--subject', 'cn=FOUND, o=example')).toMatchObject([
      { id: serial, status: 'active' },
    ]);
    expect(
      (await gateway.cli('certs', 'show', x509.serialNumber.replace(/..(?!$)/g, '$&:'))).stdout,
    ).toContain(x509.toString());
    expect(await gateway.cliJson('certs', 'revoke', serial, '--reason', 'certificate-hold')).toMatchObject({
      status: 'on-hold',
    });
    expect(await gateway.cliJson('certs', 'release', serial)).toMatchObject({
      status: 'active',
      revokedAt: null,
    });
  });

  it('create an issuer and a profile that a running server uses', async () => {
    await gateway.cliJson('issuers', 'create', 'plant', '--subject', 'CN=Plant CA', '--key', 'P-384');
    const { stdout } = await gateway.cli(
      'profiles',
      'create',
      'plant',
      '--from',
      'default',
      '--issuer',
      'plant',
    );
    const edited = Buffer.from(
      `\ufeff${stdout.replace('validity: 1y', 'validity: 30d').replaceAll('\n', '\r\n')}`,
      'utf16le',
    );
    expect(await gateway.cliJson('profiles', 'apply', work.write(edited))).toMatchObject({
      issuer: 'plant',
      validity: '30d',
    });
    const { x509 } = await new OpenSslCmp(gateway, { issuer: 'plant' }).enroll('robot', { profile: 'plant' });
    expect([x509.issuer, Date.parse(x509.validTo) - Date.parse(x509.validFrom)]).toEqual([
      'CN=Plant CA',
      30 * 86_400_000,
    ]);
  });

  it('show a waiting request as text, and decide the others when one id is wrong', async () => {
    await gateway.post('/cmc', (await work.csr({ args: ['-subj', '/CN=evil\u001b[2J\nforged'] })).pem);
    const [{ id }] = await gateway.cliJson('requests', 'list', '--status', 'pending');
    expect((await gateway.cli('requests', 'show', id)).stdout).toMatch(
      /would issue\n.*\n {2}subject +CN=evil\\1B\[2J\\0Aforged\n/,
    );
    const { code, stdout, stderr } = await gateway.cli('requests', 'reject', 'nonesuch', id, '--json');
    expect([code, JSON.parse(stdout)[0].status, stderr]).toEqual([
      1,
      'refused',
      'enrollgate: There is no request "nonesuch".\n',
    ]);
  });

  it.each([
    [['certs', 'show', 'abcd'], 'There is no certificate with the serial number abcd.'],
    [['tokens', 'create', '--subject', 'printer'], 'Write TYPE=value'],
    [
      ['profiles', 'apply', work.write('name: x\nvalidty: 1y\n')],
      "The profile's field validty is not known.",
    ],
  ])('fail on %j with the cause, and still print one JSON value', async (args, cause) => {
    const { code, stdout, stderr } = await gateway.cli(...args, '--json');
    expect([code, JSON.parse(stdout).error, stderr]).toEqual([
      1,
      expect.stringContaining(cause),
      expect.stringContaining(cause),
    ]);
  });

  it('fail to verify a damaged audit trail', async () => {
    expect((await gateway.cliJson('audit', 'list', '--action', 'request.rejected'))[0].actor).toMatch(
      /^operator .* \(shell\)$/,
    );
    await gateway.sql(`UPDATE audit SET actor = 'someone else' WHERE id = 3`);
    expect(await gateway.cli('audit', 'verify')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('Audit record 3 was changed'),
    });
  });
});
