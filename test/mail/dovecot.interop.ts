import { afterAll, beforeAll, expect, it, onTestFinished, vi } from 'vitest';
import { MailUser, PATIENCE } from '../support/mail.js';
import { startServer } from '../support/server-process.js';
import { TestGateway, useGateway } from '../support/test-gateway.js';
import { Dovecot, PASSWORD } from './dovecot.js';
import {
  authorizedCsr,
  certificateIn,
  padded,
  proseOf,
  rawMail,
  serverIdentity,
  settled,
  warnings,
} from './helpers.js';
import { startTokenServer } from './token-server.js';

const SIZE_LIMIT = 65536;
const gateway = useGateway({ ENROLLGATE_SMTP_MODE: 'off', ENROLLGATE_LIMITS_MAIL_SIZE: String(SIZE_LIMIT) });
const { work } = gateway;
const dovecot = new Dovecot();
let oauth: Awaited<ReturnType<typeof startTokenServer>>;
let initial: Record<string, string>;

beforeAll(async () => {
  const identity = await serverIdentity(work);
  oauth = await startTokenServer('modern@example.com');
  await dovecot.configure(identity, `${oauth.url}/info?token=`);
  await dovecot.start();
  initial = { ...gateway.env, ENROLLGATE_MAIL_TRUST: identity.certificate };
});

afterAll(async () => {
  oauth.stop();
  await dovecot.remove();
});

const mailboxOf = (user: string, password = PASSWORD) =>
  `imap://${user}:${encodeURIComponent(password)}@127.0.0.1:${dovecot.port}`;

async function watch(url: string, env: Record<string, string> = {}) {
  gateway.env = { ...initial, ENROLLGATE_MAIL_MAILBOX: url, ...env };
  await gateway.restart();
}

/** Puts a request into the mailbox, and gives a check that its certificate has come. */
async function request(mailbox: string, name: string, { folder = 'INBOX', size = 0 } = {}) {
  const user = new MailUser(gateway);
  const mail = rawMail(user.address, (await authorizedCsr(gateway, name)).pem);
  await dovecot.deliver(mailbox, size ? padded(mail, size) : mail, folder);
  const answered = async () =>
    expect((await certificateIn(work, await user.nextAnswer())).subject).toBe(`CN=${name}`);
  return { user, answered };
}

const allRead = (mailbox: string) =>
  vi.waitFor(async () => expect(await dovecot.unread(mailbox)).toBe(0), PATIENCE);

it('fetches what was waiting, what comes during IDLE, and what comes after the server was away', async () => {
  const waiting = await request('enroll', 'waiting');
  await watch(mailboxOf('enroll'));
  await waiting.answered();
  await allRead('enroll');
  await (await request('enroll', 'idle')).answered();

  const warned = warnings();
  await dovecot.stop();
  await vi.waitFor(() => expect(warned()).toContain('ECONNREFUSED'), PATIENCE);
  await dovecot.start();
  await (await request('enroll', 'reconnected')).answered();
  expect(await waiting.user.inbox()).toHaveLength(1);
  expect(gateway.endpoints.map(({ name }) => name)).not.toContain('SMTP');
});

it('signs in with OAuth2 client credentials over TLS, and reads the folder in the URL', async () => {
  await dovecot.as('modern@example.com', (client) => client.mailboxCreate('PKI requests'));
  await watch(`imaps://modern@example.com@127.0.0.1:${dovecot.tlsPort}/PKI requests`, oauth.env);
  await (await request('modern@example.com', 'oauth', { folder: 'PKI requests' })).answered();
  expect(dovecot.log).toMatch(/Login: user=<modern@example.com>, method=XOAUTH2.*TLS/);
});

it.each<[string, () => [string, Record<string, string>?], RegExp]>([
  ['a wrong password', () => [mailboxOf('locked', 'hunter2')], /Authentication failed/],
  [
    'a wrong client secret',
    () => [mailboxOf('locked', ''), { ...oauth.env, ENROLLGATE_MAIL_OAUTH_CLIENT_SECRET: 'hunter2' }],
    /invalid_client/,
  ],
  [
    'a certificate that is not trusted',
    () => [`imaps://locked:hunter2@127.0.0.1:${dovecot.tlsPort}`, { ENROLLGATE_MAIL_TRUST: '' }],
    /self.signed/,
  ],
  ['a missing folder', () => [`${mailboxOf('locked')}/Nothing`], /doesn't exist/],
])('starts all the same, and logs %s without the secret', async (_name, settings, cause) => {
  const warned = warnings();
  await watch(...settings());
  await vi.waitFor(() => expect(warned()).toMatch(cause), PATIENCE);
  expect(warned()).not.toContain('hunter2');
});

it('takes a mail at the size limit, and answers one beyond it with the limit', async () => {
  await watch(mailboxOf('sizes'));
  await (await request('sizes', 'at-the-limit', { size: SIZE_LIMIT })).answered();
  const { user } = await request('sizes', 'beyond', { size: SIZE_LIMIT + 1 });
  expect(proseOf(await user.nextMail(/refused/))).toContain(`larger than the limit of ${SIZE_LIMIT} bytes`);
});

it('takes the profile from the header, and passes over bounces and mail without a sender', async () => {
  await watch(mailboxOf('mixed'));
  const user = new MailUser(gateway);
  const { pem } = await work.csr({ name: 'by-header' });
  await dovecot.deliver('mixed', rawMail(user.address, 'Undeliverable', 'Return-Path: <>'));
  await dovecot.deliver('mixed', rawMail('nobody', 'Hello'));
  await dovecot.deliver(
    'mixed',
    rawMail(user.address, pem, 'To: enroll+legacy@example.com, Enroll+smime@localhost'),
  );
  await allRead('mixed');
  await settled(gateway);
  expect(await user.inbox()).toHaveLength(1);
  expect(await gateway.pending()).toMatchObject([{ subject: 'CN=by-header', profile: 'smime' }]);
});

it('leaves a mail unread until it is stored', async () => {
  const warned = warnings();
  await watch(mailboxOf('careful'));
  await gateway.sql('ALTER TABLE deliveries ADD CONSTRAINT broken CHECK (false) NOT VALID');
  const { answered } = await request('careful', 'stored-later');
  await vi.waitFor(() => expect(warned()).toContain('broken'), PATIENCE);
  expect(await dovecot.unread('careful')).toBe(1);
  await gateway.sql('ALTER TABLE deliveries DROP CONSTRAINT broken');
  await answered();
});

it('answers once where two instances read one mailbox', async () => {
  await watch(mailboxOf('shared'));
  const second = await new TestGateway(gateway.env).start();
  onTestFinished(() => second.stop());
  await vi.waitFor(() => expect(dovecot.log.match(/Login: user=<shared>/g)).toHaveLength(2), PATIENCE);
  const requests = await Promise.all([1, 2, 3].map((index) => request('shared', `shared-${index}`)));
  await allRead('shared');
  await settled(gateway);
  for (const { user } of requests) expect(await user.inbox()).toHaveLength(1);
});

it('is read by the real command, which stops cleanly in the middle of IDLE', async () => {
  await watch(mailboxOf('other'));
  const server = await startServer({ ...gateway.env, ENROLLGATE_MAIL_MAILBOX: mailboxOf('command') });
  await (await request('command', 'by-command')).answered();
  expect(await server.stop()).toBe(0);
});
