import { beforeAll, describe, expect, it } from 'vitest';
import * as der from '#pki/asn1/der.js';
import { CrmfControl } from '#pki/crmf/crmf.js';
import { DAY } from '#runtime/clock.js';
import { byChallenge, newEcKey, newRsaKey, NO_KEY, protocolEncrKey } from '../support/cmp-crypto.js';
import { IMPLICIT_CONFIRM, ir, request, sendCmp, typeAndValue } from '../support/cmp-messages.js';
import { useGateway } from '../support/test-gateway.js';
import { ConsoleClient, createOperator, enroll, submit, type ApiClient } from './support.js';

const gateway = useGateway();
const browser = new ConsoleClient(gateway);
let first: ApiClient, second: ApiClient;

const RENAMING = { subject: 'CN=powerful', names: ['dns:a.example', 'dns:b.example'] };

beforeAll(async () => {
  await gateway.profile({ name: 'guarded', approvals: 2 });
  first = (await createOperator(gateway, 'first', 'approver')).api;
  const account = await createOperator(gateway, 'second', 'approver');
  second = account.api;
  await browser.logIn(account);
});

const read = (id: string) => second.get(`/api/requests/${id}`);

/** The request's new status, or the error. */
async function approve(client: ApiClient, id: string, approval?: object) {
  const { body } = await client.call('POST', `/api/requests/${id}/approve`, approval);
  return body.error ?? body.status;
}

/** A request that the second approver has read, and the first has then approved. */
async function approvedOnce(renaming?: object) {
  const id = await submit(gateway, 'harmless', '/enroll/guarded');
  const { digest } = await read(id);
  expect(await approve(first, id, renaming)).toBe('pending');
  return { id, digest };
}

describe('after the first approver has changed the names', () => {
  it('only an approval that names the present digest counts, and is audited with it', async () => {
    const { id, digest } = await approvedOnce(RENAMING);
    expect(await approve(second, id)).toMatch(/subject and names changed by operator first.*digest/);
    expect(await approve(second, id, { digest })).toContain('has changed since you read it');
    expect(await approve(second, id, { digest: '' })).toContain('does not have the digest');
    expect(await approve(second, id, { subject: 'CN=harmless' })).toContain('cannot be renamed');

    const shown = await read(id);
    expect(shown).toMatchObject({ approvers: ['operator first'], renamed: ['subject', 'names'] });
    expect(await approve(second, id, { digest: shown.digest })).toBe('issued');
    expect((await second.get('/api/audit')).items).toContainEqual(
      expect.objectContaining({
        action: 'request.approved',
        details: expect.objectContaining({ digest: shown.digest }),
      }),
    );
  });

  it('the second may instead repeat all that was changed', async () => {
    const { id } = await approvedOnce(RENAMING);
    expect(await approve(second, id, { subject: RENAMING.subject })).toContain('its names changed');
    expect(await approve(second, id, { ...RENAMING, names: ['dns:a.example'] })).toContain(
      'cannot be renamed',
    );
    expect(await approve(second, id, { ...RENAMING, names: RENAMING.names.toReversed() })).toBe('issued');
  });

  it('the command line needs the digest too', async () => {
    const { id } = await approvedOnce({ names: RENAMING.names });
    expect(await gateway.cli('requests', 'approve', id)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('--digest'),
    });
    const [, digest] = /^digest +(\w+)$/m.exec((await gateway.cli('requests', 'show', id)).stdout);
    expect(await gateway.cliJson('requests', 'approve', id, '--digest', digest)).toMatchObject([
      { status: 'issued' },
    ]);
  });
});

it('needs no digest where the first approver changed nothing, and keeps it while time passes', async () => {
  expect(await approve(second, (await approvedOnce({ subject: 'CN=harmless' })).id)).toBe('issued');
  const { id, digest } = await approvedOnce();
  gateway.clock.offset = DAY;
  const outcome = await approve(second, id, { digest });
  gateway.clock.offset = 0;
  expect(outcome).toBe('issued');
});

it.each([
  [undefined, /^issued$/],
  [RENAMING, /subject and names changed/],
])(
  'learns from the audit trail whether an approval by release 0.1.0 renamed: %j',
  async (renaming, outcome) => {
    const { id } = await approvedOnce(renaming);
    await gateway.sql(`UPDATE requests SET details = details - 'renamed' WHERE id = $1`, [id]);
    expect(await approve(second, id)).toMatch(outcome);
  },
);

it('refuses a digest from before the profile changed, also in the console', async () => {
  await gateway.profile({ name: 'shifting' });
  const id = await submit(gateway, 'shifting', '/enroll/shifting');
  const formDigest = async () =>
    /name="digest" value="(\w+)"/.exec((await browser.get(`/requests/${id}`)).text)[1];
  const post = (digest: string) => browser.post(`/requests/${id}/approve`, { approvalsSeen: '0', digest });
  const digest = await formDigest();
  await gateway.profile({ name: 'shifting', validity: '10y' });
  expect(await approve(second, id, { digest })).toContain('has changed since you read it');
  expect((await post(digest)).text).toContain('has changed since you read it');
  await post(await formDigest());
  expect((await read(id)).status).toBe('issued');
});

it("refuses another request's digest, and one from before the subject got a certificate", async () => {
  const [id, other] = [await submit(gateway, 'rival'), await submit(gateway, 'rival')];
  const { digest } = await read(id);
  expect(await approve(second, other, { digest })).toContain('does not have the digest');
  await enroll(gateway, 'CN=rival');
  expect(await approve(second, id, { digest })).toContain('does not have the digest');
  expect(await approve(second, id, { ...RENAMING, digest: (await read(id)).digest })).toBe('issued');
});

it('gives no digest, and takes no approval, while a challenge is unanswered', async () => {
  await sendCmp(gateway, ir({}, { subject: 'CN=unproven', ...byChallenge(newEcKey()) }));
  const [{ id }] = await second.all('/api/requests?status=challenged');
  expect(await read(id)).not.toHaveProperty('digest');
  expect(await approve(second, id)).toContain('not pending but challenged');
});

it('takes a digest for a key recovery, and no other names', async () => {
  await gateway.profile({ name: 'escrow', keys: { generate: 'P-256', archive: true } });
  const token = await gateway.token({ profile: 'escrow', subject: 'CN=forgetful', uses: 2 });
  const encryptTo = protocolEncrKey(newRsaKey());
  const archive = typeAndValue(CrmfControl.pkiArchiveOptions, der.implicit(2, der.boolean(true)));
  const asked = { subject: null, ...NO_KEY };
  await sendCmp(
    gateway,
    ir({ token, generalInfo: [IMPLICIT_CONFIRM] }, { ...asked, controls: [encryptTo, archive] }),
  );
  await sendCmp(gateway, request('krr', { token }, { ...asked, controls: [encryptTo] }));
  const [{ id, kind }] = await gateway.pending();
  expect(kind).toBe('recovery');
  expect(await approve(second, id, { subject: 'CN=other' })).toContain('cannot be renamed');
  expect(await approve(second, id, { digest: '0'.repeat(12) })).toContain('does not have the digest');
  expect(await approve(second, id, { digest: (await read(id)).digest })).toBe('issued');
});
