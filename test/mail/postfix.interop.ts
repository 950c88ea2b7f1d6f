import { createTransport, type SendMailOptions } from 'nodemailer';
import { afterAll, beforeAll, beforeEach, expect, it, onTestFinished, vi } from 'vitest';
import { parse } from 'yaml';
import { Profiles } from '#enrollment/profiles/profiles.js';
import { freePort } from '../support/free-port.js';
import { answerIn, PATIENCE } from '../support/mail.js';
import { TestGateway } from '../support/test-gateway.js';
import { authorizedCsr, certificateIn, proseOf, rawMail } from './helpers.js';
import { documented, Postfix } from './postfix.js';
import { RelayServer } from './relay-server.js';

const ENROLL = 'enroll@example.com';
const ports = { own: await freePort(), gateway: await freePort(), mailboxes: await freePort() };
const settings: Record<string, Record<string, string>> = parse(
  documented('yaml', { '127.0.0.1:25\n': `127.0.0.1:${ports.own}\n` }),
);
const gateway = new TestGateway({
  ...Object.fromEntries(
    Object.entries(settings).flatMap(([section, values]) =>
      Object.entries(values).map(([name, value]) => [`ENROLLGATE_${section}_${name}`.toUpperCase(), value]),
    ),
  ),
  ENROLLGATE_SMTP_PORT: String(ports.gateway),
});
const { work } = gateway;
let postfix: Postfix;

beforeAll(() => gateway.start());
afterAll(() => gateway.stop());
beforeEach(() => gateway.sql('DELETE FROM deliveries').then(() => undefined));

/** Starts Postfix, and gives the server at which its mail for people arrives. */
async function site(changes: Record<string, string> = {}) {
  postfix = new Postfix(ports);
  onTestFinished(() => postfix.remove());
  await postfix.start(changes);
  return Object.assign(new RelayServer(), { port: ports.mailboxes }).start();
}

const send = (options: SendMailOptions) =>
  createTransport({ host: '127.0.0.1', port: ports.own, name: 'client.example', ignoreTLS: true }).sendMail({
    to: ENROLL,
    ...options,
  });

async function request(from: string, name: string) {
  return send({
    from,
    attachments: [{ filename: 'a.csr', content: (await authorizedCsr(gateway, name)).pem }],
  });
}

const subjectIn = async (mail: Parameters<typeof answerIn>[0]) =>
  (await certificateIn(work, answerIn(mail))).subject;

const failedMail = () =>
  vi.waitUntil(
    async () =>
      (await gateway.sql(`SELECT * FROM deliveries WHERE channel = 'mail-out' AND attempts > 0`))[0],
    PATIENCE,
  );

it('carries requests in and certificates out, for its own users and for others', async () => {
  const mailboxes = await site();
  for (const from of ['alice@example.com', 'bob@example.org']) {
    const { messageId } = await request(from, from);
    const reply = await mailboxes.mailTo(from);
    expect([reply.inReplyTo, await subjectIn(reply)]).toEqual([messageId, `CN=${from}`]);
  }
  expect(postfix.log).toMatch(/lmtp.* to=<enroll@example.com>.* status=sent/);
});

it('carries the proof of a mailbox, with the profile in the sub-address', async () => {
  const mailboxes = await site();
  const from = 'alice@example.com';
  await gateway.profile({ ...(await gateway.get(Profiles).get('smime')), mailboxDomains: ['example.com'] });
  await send({ from, to: 'enroll+smime@example.com', text: (await work.csr({ name: from })).pem });
  const { subject, text } = await mailboxes.mailTo(from, /^Confirm/);
  await send({ from, subject: `Re: ${subject}`, text: /^ +(\w{20})$/m.exec(text!)![1] });
  const certificate = await certificateIn(work, answerIn(await mailboxes.mailTo(from, /^The answer/)));
  expect(certificate.subjectAltName).toBe(`email:${from}`);
});

it('bounces a mail for an unknown profile with the cause', async () => {
  const mailboxes = await site();
  await send({ from: 'bob@example.org', to: 'enroll+nothing@example.com', text: 'Hello' });
  expect(proseOf(await mailboxes.mailTo('bob@example.org', /Undelivered/))).toContain('There is no profile');
});

it.each([
  ['a raw UTF-8 subject and an 8-bit body', 'bob@example.org'],
  ['a sender whose address is not ASCII', 'jürgen@example.org'],
])('carries %s', async (name, from) => {
  const mailboxes = await site();
  const { pem } = await authorizedCsr(gateway, name);
  const headers = ['Subject: Zertifikat für Büro 7', 'Content-Type: text/plain; charset=utf-8'];
  // The library asks for SMTPUTF8 only where the envelope needs it.
  const envelope = { from: 'jürgen@example.org', to: ENROLL };
  await send({ envelope, raw: rawMail(from, `Grüße\n${pem}`, ...headers) });
  await vi.waitUntil(() => mailboxes.mails.length > 0, PATIENCE);
  expect(mailboxes.mails).toMatchObject([
    { recipients: [from], subject: expect.stringMatching(/^The answer/) },
  ]);
  expect(await subjectIn(mailboxes.mails[0])).toBe(`CN=${name}`);
});

it.each([
  ['relaying', { mynetworks: '127.0.0.2' }, /554 5\.7\.1 .*Relay access denied/],
  [
    'its sender address',
    { smtpd_sender_restrictions: `check_sender_access inline:{{${ENROLL} = 550 5.1.0 Unknown}}` },
    /550 5\.1\.0 .*Sender address rejected/,
  ],
  [
    'its content',
    { header_checks: 'regexp:{{/^Auto-Submitted:/ REJECT No robots}}' },
    /550 5\.7\.1 No robots/,
  ],
])('gets the reply that it first refused for %s, once that is mended', async (name, fault, cause) => {
  const mailboxes = await site(fault);
  await request('bob@example.org', name);
  expect(await failedMail()).toMatchObject({
    due_at: expect.any(Date),
    last_error: expect.stringMatching(cause),
  });
  await postfix.stop();
  await postfix.start();
  expect(await subjectIn(await mailboxes.mailTo('bob@example.org'))).toBe(`CN=${name}`);
});

it('is not asked again for a user that it does not know, and gets the mail behind that one', async () => {
  const mailboxes = await site();
  await request('nobody-here@example.com', 'unknown');
  expect(await failedMail()).toMatchObject({
    due_at: null,
    last_error: expect.stringContaining('550 5.1.1'),
  });
  await request('alice@example.com', 'behind');
  expect(await subjectIn(await mailboxes.mailTo('alice@example.com'))).toBe('CN=behind');
});

it('keeps a request while the gateway cannot store it', async () => {
  const mailboxes = await site();
  await gateway.sql('ALTER TABLE deliveries ADD CONSTRAINT broken CHECK (false) NOT VALID');
  await request('bob@example.org', 'kept');
  await vi.waitFor(() => expect(postfix.log).toMatch(/status=deferred .*451/), PATIENCE);
  await gateway.sql('ALTER TABLE deliveries DROP CONSTRAINT broken');
  expect(await subjectIn(await mailboxes.mailTo('bob@example.org'))).toBe('CN=kept');
});
