import { describe, expect, it } from 'vitest';
import { Certificates, operatorOrigin } from '#enrollment/certificates/certificates.js';
import { Approvals } from '#enrollment/issuance/approvals.js';
import { MINUTE } from '#runtime/clock.js';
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
