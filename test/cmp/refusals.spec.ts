// Each way of not getting, or not revoking, a certificate, as `openssl cmp` meets it.
import { describe, expect, it, onTestFinished } from 'vitest';
import { Certificates } from '#enrollment/certificates/certificates.js';
import { Tokens } from '#enrollment/credentials/tokens.js';
import { DAY, HOUR } from '#runtime/clock.js';
import { AuditTrail } from '#store/audit-trail.js';
import { OpenSslCmp, signedBy, withToken } from '../support/openssl-cmp.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const { work } = gateway;
const client = new OpenSslCmp(gateway);

const countCertificates = async () => (await gateway.get(Certificates).list({})).length;

async function expectRefused(command: string, args: string[], failure: string, sentence: string, key?) {
  const before = await countCertificates();
  const { output, holder } = await client.request(command, args, key);
  expect(holder).toBeUndefined();
  expect(output).toMatch(new RegExp(`PKIFailureInfo: [\\w, ]*${failure}`));
  expect(output).toContain(sentence);
  expect(await countCertificates()).toBe(before);
  expect(await gateway.pending()).toEqual([]);
  // The gateway makes its own certificates in the background, at any moment.
  const records = await gateway.get(AuditTrail).list({}, { limit: 20 });
  const last = records.find(({ action }) => action !== 'gateway-certificate.issued');
  expect(last).toMatchObject({
    action: expect.stringMatching(/\.refused$/),
    details: { message: expect.stringContaining(sentence) },
  });
}

function moveClock(milliseconds: number) {
  gateway.clock.offset = milliseconds;
  onTestFinished(() => void (gateway.clock.offset = 0));
}

const requesting = (lines: string) => [
  '-config',
  work.write(`[cmp]\n[wanted]\n${lines}\n`),
  '-reqexts',
  'wanted',
];
const SUBJECT = ['-subject', '/CN=device'];

describe('a token gets nothing', () => {
  it('with a wrong secret', async () => {
    await expectRefused(
      'ir',
      [...withToken({ ...(await gateway.token()), secret: 'guess' }), ...SUBJECT],
      'badMessageCheck',
      'Check reference and secret',
    );
  });

  it('with an unknown reference, which looks the same', async () => {
    await expectRefused(
      'ir',
      [...withToken({ ref: 'nobody', secret: 'guess' }), ...SUBJECT],
      'badMessageCheck',
      'Check reference and secret',
    );
  });

  it('once it is used up', async () => {
    const args = [...withToken(await gateway.token({ uses: 2 })), ...SUBJECT];
    await client.obtain('ir', args);
    await client.obtain('ir', args);
    await expectRefused('ir', args, 'notAuthorized', 'is used up');
  });

  it('once it has expired', async () => {
    const token = await gateway.token({ expiresAt: new Date(Date.now() + HOUR) });
    moveClock(2 * HOUR);
    await expectRefused('ir', [...withToken(token), ...SUBJECT], 'notAuthorized', 'expired at');
  });

  it('once it is withdrawn', async () => {
    const token = await gateway.token();
    await gateway.get(Tokens).withdraw('test', token.ref);
    await expectRefused('ir', [...withToken(token), ...SUBJECT], 'notAuthorized', 'has been withdrawn');
  });

  it.each([
    ['another subject', { subject: 'CN=device' }, ['-subject', '/CN=admin']],
    ['a longer subject', { subject: 'CN=device' }, ['-subject', '/OU=admins/CN=device']],
    [
      'an alternative name beside its subject',
      { subject: 'CN=device' },
      [...SUBJECT, '-sans', 'bank.example'],
    ],
    [
      'another alternative name',
      { subject: 'CN=device', names: ['a.example'] },
      [...SUBJECT, '-sans', 'a.example,b.example'],
    ],
    ['a subject beside its alternative names', { names: ['a.example'] }, ['-subject', '/CN=bank.example']],
  ])('for %s, and keeps its use', async (_, options, args) => {
    const token = await gateway.token(options);
    await expectRefused('ir', [...withToken(token), ...args], 'badCertTemplate', 'the token');
    expect((await client.request('ir', withToken(token))).holder).toBeDefined();
  });

  it.each([
    ['raVerified from a device', '0', 'Only an RA may vouch'],
    ['no proof of possession', '-1', 'does not prove possession'],
  ])('with %s', async (_, popo, sentence) => {
    await expectRefused(
      'ir',
      [...withToken(await gateway.token()), ...SUBJECT, '-popo', popo],
      'badPOP',
      sentence,
    );
  });

  it.each(['basicConstraints=critical,CA:TRUE', 'keyUsage=keyCertSign'])(
    'when it asks for %s',
    async (line) => {
      const args = [...withToken(await gateway.token()), ...SUBJECT, ...requesting(line)];
      await expectRefused('ir', args, 'unacceptedExtension', 'does not issue CA certificates');
    },
  );

  it('for the name of the CA', async () => {
    const { subject } = await gateway.cliJson('issuers', 'show', 'default');
    for (const name of [`/${subject}`, `/${subject}/CN=Responder`]) {
      await expectRefused(
        'ir',
        [...withToken(await gateway.token()), '-subject', name],
        'badCertTemplate',
        'belongs to the CA itself',
      );
    }
  });

  it('from a laxer profile by way of the address', async () => {
    const args = [...withToken(await gateway.token()), ...SUBJECT, '-server', `${gateway.url}/cmp/legacy`];
    await expectRefused('ir', args, 'badAlg', 'it needs at least 2048 bits', 'rsa:1024');
  });

  it('with SHA-1, and is told which profile would take it', async () => {
    await expectRefused(
      'ir',
      [...withToken(await gateway.token()), ...SUBJECT, '-digest', 'sha1'],
      'badAlg',
      'SHA-1. The profile',
    );
  });

  it('at an address that names no profile', async () => {
    const args = [...withToken(await gateway.token()), ...SUBJECT, '-server', `${gateway.url}/cmp/nonesuch`];
    await expectRefused('ir', args, 'badRequest', 'There is no profile');
  });

  it('for a key that was revoked as compromised', async () => {
    const holder = await client.enroll();
    await client.revoke(holder, holder, '-revreason', '1');
    await expectRefused(
      'ir',
      [...withToken(await gateway.token()), ...SUBJECT],
      'badCertTemplate',
      'revoked as compromised',
      holder,
    );
  });
});

describe('a certificate renews nothing', () => {
  it('once it is revoked', async () => {
    const holder = await client.enroll();
    await client.revoke(holder);
    await expectRefused('kur', signedBy(holder), 'certRevoked', 'is revoked');
  });

  it('once another certificate for its key is revoked as compromised', async () => {
    const holder = await client.enroll();
    const twin = await client.obtain('ir', [...withToken(await gateway.token()), ...SUBJECT], holder);
    await client.revoke(twin, twin, '-revreason', '1');
    await expectRefused('kur', signedBy(holder), 'certRevoked', 'revoked as compromised');
  });

  it('before it is confirmed', async () => {
    await expectRefused(
      'kur',
      signedBy(await client.enroll('device', { args: ['-disable_confirm'] })),
      'signerNotTrusted',
      'not been confirmed',
    );
  });

  it('once it has expired', async () => {
    const holder = await client.enroll('device', { args: ['-days', '1'] });
    moveClock(2 * DAY);
    await expectRefused('kur', signedBy(holder), 'signerNotTrusted', 'expired at');
  });

  it.each([
    ['another subject', ['-subject', '/CN=admin']],
    ['another alternative name', ['-sans', 'bank.example']],
  ])('with %s', async (_, args) => {
    await expectRefused(
      'kur',
      [...signedBy(await client.enroll()), ...args],
      'badCertTemplate',
      "the signer's certificate",
    );
  });

  it("of a stranger's, though the subjects are equal", async () => {
    const [victim, stranger] = [await client.enroll('same'), await client.enroll('same')];
    await expectRefused(
      'kur',
      [...signedBy(stranger), '-oldcert', victim.cert],
      'notAuthorized',
      'its own line of renewals',
    );
  });

  it('if it only copies the issuer, serial number and subject of a real one', async () => {
    const victim = await client.enroll('victim');
    const [caKey, ca, key, cert] = [await work.key(), work.fresh('pem'), await work.key(), work.fresh('pem')];
    await work.openssl('req', '-x509', '-key', caKey, '-subj', `/${victim.x509.issuer}`, '-out', ca);
    await work.openssl(
      'req',
      '-x509',
      '-key',
      key,
      '-subj',
      '/CN=victim',
      '-CA',
      ca,
      '-CAkey',
      caKey,
      '-set_serial',
      `0x${victim.serial}`,
      '-out',
      cert,
    );
    await expectRefused('kur', signedBy({ cert, key }), 'signerNotTrusted', 'it was not issued here');
  });
});

describe('a certificate is not revoked', () => {
  async function expectStillActive(victim, args: string[]) {
    expect((await client.run('rr', '-oldcert', victim.cert, ...args)).output).toMatch(
      /PKIFailureInfo: [\w, ]*(notAuthorized|certRevoked)/,
    );
    expect((await gateway.certificate(victim.serial)).status).toBe('active');
  }

  it('by a stranger with the same subject', async () => {
    await expectStillActive(await client.enroll('same'), signedBy(await client.enroll('same')));
  });

  it('by the token that enrolled it', async () => {
    const token = withToken(await gateway.token({ uses: 5 }));
    await expectStillActive(await client.obtain('ir', [...token, ...SUBJECT]), token);
  });

  it('by an unprotected message', async () => {
    await expectStillActive(await client.enroll(), ['-unprotected_requests', '-ref', 'nobody']);
  });

  it('by its revoked predecessor', async () => {
    const old = await client.enroll();
    const renewed = await client.obtain('kur', signedBy(old));
    await client.revoke(old);
    await expectStillActive(renewed, signedBy(old));
  });

  it('by an RA of another profile', async () => {
    await expectStillActive(
      await client.enroll(),
      withToken(await gateway.token({ profile: 'smime', ra: [] })),
    );
  });
});

describe('an RA', () => {
  it('vouches for possession and revokes, with a token', async () => {
    const ra = withToken(await gateway.token({ ra: [] }));
    const holder = await client.obtain('ir', [...ra, '-subject', '/CN=vouched', '-popo', '0']);
    expect((await client.run('rr', ...ra, '-oldcert', holder.cert)).output).toContain('revocation accepted');
  });

  it('has the role from an operator, never from an extension or by renewal', async () => {
    const ra = await client.enroll('ra', { args: requesting('extendedKeyUsage=1.3.6.1.5.5.7.3.28') });
    const forOther = ['-subject', '/CN=other', '-popo', '0'];
    expect(ra.x509.keyUsage).not.toContain('1.3.6.1.5.5.7.3.28');
    await expectRefused('cr', [...signedBy(ra), ...forOther], 'badPOP', 'Only an RA');

    await gateway.get(Certificates).setRaProfiles('test', ra, ['default']);
    expect((await client.obtain('cr', [...signedBy(ra), ...forOther])).x509.subject).toBe('CN=other');
    await expectRefused(
      'cr',
      [...signedBy(await client.obtain('kur', signedBy(ra))), ...forOther],
      'badPOP',
      'Only an RA',
    );
  });
});
