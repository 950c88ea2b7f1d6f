import { describe, expect, it } from 'vitest';
import { Certificates, operatorOrigin } from '#enrollment/certificates/certificates.js';
import { HolderNotices } from '#modules/transports/mail/notices/holder-notices.js';
import type { RevocationReason } from '#pki/x509/revocation-reason.js';
import { DAY, MINUTE } from '#runtime/clock.js';
import { MailUser } from '../support/mail.js';
import { OpenSslCmp, signedBy } from '../support/openssl-cmp.js';
import { useGateway } from '../support/test-gateway.js';
import { authorizedCsr, certificatesFor, proseOf, settled } from './helpers.js';

const gateway = useGateway({ ENROLLGATE_MAIL_OPERATORS: '[ops@example.com, deputy@example.com]' });
const { work } = gateway;
const cmp = new OpenSslCmp(gateway);

const revoke = (serial: string, reason: RevocationReason) =>
  gateway.get(Certificates).revoke('test', operatorOrigin('command'), { serial }, reason);

async function subjectsFor(user: MailUser) {
  await settled(gateway);
  return (await user.inbox())
    .map(({ subject }) => subject)
    .filter((subject) => !subject!.startsWith('The answer'));
}

async function enrollByMail(name: string, profile?: string) {
  const user = new MailUser(gateway);
  await user.sendRequest((await authorizedCsr(gateway, name, { profile })).pem);
  await user.nextMail();
  return { user, serial: (await certificatesFor(gateway, name)).at(-1).serial };
}

async function enrollByHttp(name: string, profile?: string) {
  const user = new MailUser(gateway);
  return { user, holder: await cmp.enroll(`${name}/emailAddress=${user.address}`, { profile }) };
}

describe('a holder is told', () => {
  it('of a hold and of a revocation, where the request came from', async () => {
    const { user, serial } = await enrollByMail('held');
    await revoke(serial, 'certificateHold');
    expect((await user.nextMail()).subject).toBe('Your certificate is on hold');
    await revoke(serial, 'keyCompromise');
    const notice = await user.nextMail();
    expect(proseOf(notice)).toMatch(new RegExp(`${serial} for "CN=held".* is revoked .* keyCompromise`));
    expect(notice.headers.get('auto-submitted')).toBe('auto-generated');
  });

  it('at the address in the certificate, once', async () => {
    const user = new MailUser(gateway);
    const args = [
      '-addext',
      `subjectAltName=email:${user.address}`,
      '-subj',
      `/CN=twice/emailAddress=${user.address}`,
    ];
    await gateway.post('/enroll', (await work.csr({ name: 'x', args })).pem);
    expect(await subjectsFor(user)).toEqual([]);
    const { certificateId } = await gateway.approve((await gateway.pending())[0].id);
    await revoke(
      (await gateway.sql('SELECT serial FROM certificates WHERE id = $1', [certificateId]))[0].serial,
      'unspecified',
    );
    expect(await subjectsFor(user)).toEqual(['Your certificate is revoked']);
  });

  it('nothing where its own renewal replaces a certificate', async () => {
    await gateway.profile({ name: 'replacing', renewal: { revokeOld: true } });
    const { user, holder } = await enrollByHttp('replaced', 'replacing');
    await cmp.obtain('kur', signedBy(holder));
    expect((await gateway.certificate(holder.serial)).status).toBe('revoked');
    expect(await subjectsFor(user)).toEqual([]);
  });
});

it('operators get one digest for what has come to wait since the last', async () => {
  const operators = ['ops', 'deputy'].map((name) => new MailUser(gateway, `${name}@example.com`));
  const ask = async (name: string) => gateway.post('/enroll', (await work.csr({ name })).pem);
  gateway.clock.offset += 10 * MINUTE;
  await settled(gateway);
  const before = (await operators[0].inbox()).length;
  await ask('first');
  await settled(gateway);
  for (const name of ['second', 'third', 'decided']) await ask(name);
  await gateway.approve((await gateway.pending()).find(({ subject }) => subject === 'CN=decided')!.id);
  await settled(gateway);
  expect(await operators[0].inbox()).toHaveLength(before + 1);

  gateway.clock.offset += 10 * MINUTE;
  await settled(gateway);
  for (const operator of operators) {
    const digests = (await operator.inbox()).slice(before);
    expect(digests.map(({ text }) => text!.match(/CN=\w+/g))).toEqual([
      ['CN=first'],
      ['CN=second', 'CN=third'],
    ]);
    expect(digests[1].subject).toBe('2 certificate requests wait');
  }
});

it('coming expiry is told at 30 and at 7 days, of a certificate without a successor', async () => {
  gateway.clock.offset = 0;
  await gateway.profile({ name: 'short', validity: '20d' });
  const [mailed, revoked, short, reissued] = await Promise.all([
    enrollByMail('mailed'),
    enrollByMail('revoked'),
    enrollByMail('short', 'short'),
    enrollByMail('reissued'),
  ]);
  const [named, renewed] = await Promise.all([enrollByHttp('named'), enrollByHttp('renewed')]);
  await revoke(revoked.serial, 'cessationOfOperation');
  await settled(gateway);
  await gateway.profile({ name: 'default', validity: '2y' });
  await cmp.obtain('kur', signedBy(renewed.holder));
  await gateway.post('/enroll', (await authorizedCsr(gateway, 'reissued')).pem);

  async function noticesOnDay(day: number) {
    gateway.clock.offset = day * DAY;
    await Promise.all([1, 2].map(() => gateway.get(HolderNotices).tellOfExpiry()));
    const inboxes = await Promise.all(
      [short, mailed, named, renewed, reissued, revoked].map(({ user }) => subjectsFor(user)),
    );
    return inboxes.map(
      (subjects) => subjects.filter((subject) => subject === 'Your certificate expires soon').length,
    );
  }
  expect(await noticesOnDay(1)).toEqual([0, 0, 0, 0, 0, 0]);
  expect(await noticesOnDay(14)).toEqual([1, 0, 0, 0, 0, 0]);
  expect(await noticesOnDay(334)).toEqual([1, 0, 0, 0, 0, 0]);
  expect(await noticesOnDay(336)).toEqual([1, 1, 1, 0, 0, 0]);
  expect(await noticesOnDay(350)).toEqual([1, 1, 1, 0, 0, 0]);
  expect(await noticesOnDay(359)).toEqual([1, 2, 2, 0, 0, 0]);
  expect(await noticesOnDay(366)).toEqual([1, 2, 2, 0, 0, 0]);
});
