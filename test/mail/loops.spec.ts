import { describe, expect, it, vi } from 'vitest';
import { DAY, HOUR, MINUTE } from '#runtime/clock.js';
import { MailUser, PATIENCE } from '../support/mail.js';
import { useGateway } from '../support/test-gateway.js';
import { authorizedCsr, certificateIn, certificatesFor, rawMail, settled, times } from './helpers.js';

const gateway = useGateway({
  ENROLLGATE_MAIL_REPLIES_PER_HOUR: '4',
  ENROLLGATE_LIMITS_FAILED_AUTHENTICATIONS: '2',
});
const { work } = gateway;
const deliver = (user: MailUser, raw: string, from = user.address) =>
  user.send({ raw, envelope: { from, to: 'enroll@localhost' } });

describe('no answer and no certificate', () => {
  async function expectSilence(send: (user: MailUser, pem: Buffer) => Promise<unknown>) {
    const user = new MailUser(gateway);
    await send(user, (await authorizedCsr(gateway, 'automatic')).pem);
    await settled(gateway);
    expect(await user.inbox()).toEqual([]);
    expect(await certificatesFor(gateway, 'automatic')).toEqual([]);
  }

  it.each([
    'Auto-Submitted: auto-replied',
    'Auto-Submitted: Auto-Generated (cron)',
    'Auto-Submitted: no\r\nAuto-Submitted: auto-replied',
    'Return-Path: <>',
    'Precedence: bulk',
    'List-Id: <pki.example.com>',
    'X-Autoreply: yes',
    'X-Failed-Recipients: someone@example.com',
    'Reply-To: Enroll+legacy@localhost',
  ])('for a mail with %j', (header) =>
    expectSilence((user, pem) => deliver(user, rawMail(user.address, pem, header))),
  );

  it('for a bounce by its envelope', () =>
    expectSilence((user, pem) => deliver(user, rawMail(user.address, pem), '')));

  it('for a bounce by its sender', () =>
    expectSilence((user, pem) =>
      deliver(user, rawMail('MAILER-DAEMON@example.com', pem, `Reply-To: ${user.address}`)),
    ));

  it('for a delivery report', () =>
    expectSilence((user, pem) =>
      deliver(
        user,
        rawMail(user.address, `--b\n\n${pem}\n--b--\n`, 'Content-Type: multipart/report; boundary=b'),
      ),
    ));
});

it('answers a mail that says it is not automatic', async () => {
  const user = new MailUser(gateway);
  await deliver(
    user,
    rawMail(user.address, (await authorizedCsr(gateway, 'by-hand')).pem, 'Auto-Submitted: no'),
  );
  expect((await certificateIn(work, await user.nextAnswer())).subject).toBe('CN=by-hand');
});

it('ends an exchange with a responder that bears no mark', async () => {
  const responder = new MailUser(gateway);
  await responder.send({ text: 'Hello' });
  for (let round = 0; round < 3; round++) {
    const { references, messageId } = await responder.nextMail();
    await responder.send({ text: 'I am away.', references: [references!, messageId!].flat() });
  }
  await settled(gateway);
  expect(await responder.inbox()).toHaveLength(3);
});

describe('a mail that is delivered again', () => {
  it('gets the same certificate, and no new one even where a new mail would', async () => {
    const user = new MailUser(gateway);
    const { pem } = await authorizedCsr(gateway, 'redelivered', { uses: 5 });
    const send = (id: string, hop: number) =>
      deliver(user, rawMail(user.address, pem, `Received: by hop${hop}`, `Message-ID: <${id}@example.com>`));
    await times(2, (hop) => send('first', hop));
    expect(await user.nextAnswer()).toEqual(await user.nextAnswer());

    const [{ serial }, ...others] = await certificatesFor(gateway, 'redelivered');
    expect(others).toEqual([]);
    await gateway.sql(`UPDATE certificates SET not_before = now() - interval '9 years' WHERE serial = $1`, [
      serial,
    ]);
    await send('first', 3);
    await user.nextMail();
    expect(await certificatesFor(gateway, 'redelivered')).toHaveLength(1);
    await send('second', 1);
    await user.nextMail();
    expect(await certificatesFor(gateway, 'redelivered')).toHaveLength(2);
  });
});

describe('the limit for one address', () => {
  it('drops further refusals for an hour, in whatever letter case, and lets results through', async () => {
    const spellings = ['victim@example.com', 'Victim@example.com', 'VICTIM@example.com'].map(
      (address) => new MailUser(gateway, address),
    );
    const received = async () => (await Promise.all(spellings.map((user) => user.inbox()))).flat();
    await times(6, (index) => spellings[index % 3].send({ text: 'junk' }));
    await settled(gateway);
    expect(await received()).toHaveLength(4);

    const [victim] = spellings;
    await victim.sendRequest((await authorizedCsr(gateway)).pem);
    await victim.nextMail(/The answer/);
    gateway.clock.offset += HOUR;
    await victim.send({ text: 'junk' });
    await settled(gateway);
    expect(await received()).toHaveLength(6);
  });
});

it('keeps a request that must be tried later, while wrong secrets block its relay', async () => {
  gateway.clock.offset += DAY;
  const [guesser, user] = [new MailUser(gateway), new MailUser(gateway)];
  for (const guess of ['one', 'two']) {
    await guesser.sendRequest((await work.csr({ password: `guess ${guess}` })).pem);
    await guesser.nextMail(/refused/);
  }

  const { secret } = await gateway.token({ secret: 'could be guessed' });
  await user.sendRequest((await work.csr({ name: 'patient', password: secret })).pem);
  await vi.waitFor(
    async () =>
      expect(
        await gateway.sql(`SELECT FROM deliveries WHERE channel = 'mail-in' AND due_at > created_at`),
      ).toHaveLength(1),
    PATIENCE,
  );
  expect(await user.inbox()).toEqual([]);
  gateway.clock.offset += 2 * MINUTE;
  expect((await certificateIn(work, await user.nextAnswer())).subject).toBe('CN=patient');
});

it('does not reply to each request of a mail that comes through only a few at a time', async () => {
  gateway.clock.offset += HOUR;
  const user = new MailUser(gateway);
  const key = await work.key();
  const guesses = await times(4, (index) => work.csr({ key, password: `guess ${index}` }));
  await user.send({ text: guesses.map(({ pem }) => pem).join('') });
  for (let round = 0; round < 4; round++) {
    await settled(gateway);
    gateway.clock.offset += 6 * MINUTE;
  }
  const refusals = (await user.inbox()).map(({ attachments }) => attachments.length);
  expect(refusals).toEqual([1, 3]);
});
