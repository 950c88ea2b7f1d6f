// `openssl cmp` with the proofs of possession and answers that the basic tests leave out.
import { describe, expect, it } from 'vitest';
import { OpenSslCmp, signedBy, withToken } from '../support/openssl-cmp.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const statusOf = async ({ serial }) => (await gateway.certificate(serial)).status;
const keyUsageOf = ({ cert }) => gateway.work.openssl('x509', '-in', cert, '-noout', '-ext', 'keyUsage');

describe('openssl cmp -popo 2', () => {
  it.each(['default', 'legacy'])(
    'decrypts and confirms its certificate under the profile %s',
    async (profile) => {
      const client = new OpenSslCmp(gateway, { issuer: profile });
      const args = [
        ...withToken(await gateway.token({ profile })),
        '-subject',
        '/CN=decrypter',
        '-popo',
        '2',
      ];
      const { holder, output } = await client.request('ir', [...args, '-implicit_confirm'], 'rsa:2048');
      expect(output).toContain('sending CERTCONF');
      expect(await statusOf(holder)).toBe('active');
      expect(await keyUsageOf(holder)).toMatch(/critical\s+Key Encipherment\n/);
    },
  );

  it('adds an encryption certificate to a signing one', async () => {
    const client = new OpenSslCmp(gateway);
    const signer = await client.enroll('pair');
    const holder = await client.obtain('cr', [...signedBy(signer), '-popo', '2'], 'rsa:2048');
    expect([holder.x509.subject, await statusOf(holder)]).toEqual(['CN=pair', 'active']);
    expect(await keyUsageOf(holder)).toMatch(/critical\s+Key Encipherment\n/);
  });

  it('polls for an encrypted certificate', async () => {
    await gateway.profile({ name: 'vetted', approvals: 1 });
    const token = await gateway.token({ profile: 'vetted' });
    const holder = new OpenSslCmp(gateway).obtain(
      'ir',
      [...withToken(token), '-subject', '/CN=late', '-popo', '2'],
      'rsa:2048',
    );
    await expect.poll(() => gateway.pending(), { timeout: 30_000 }).toHaveLength(1);
    await gateway.approve((await gateway.pending())[0].id);
    expect(await statusOf(await holder)).toBe('active');
  });
});

it("openssl cmp verifies the answers of the mailtrust profile with the CA's certificate alone", async () => {
  const client = new OpenSslCmp(gateway, { issuer: 'legacy' });
  const holder = await client.enroll('participant', { profile: 'mailtrust', keyType: 'rsa:2048' });
  expect((await client.revoke(holder, holder, '-srvcert', await gateway.caFile('legacy'))).code).toBe(0);
  expect(await statusOf(holder)).toBe('revoked');
});
