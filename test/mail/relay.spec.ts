import { beforeAll, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { plainRefusal } from '#dispatch/protocol.js';
import { Refusal } from '#enrollment/refusal.js';
import { MailServers } from '#modules/transports/mail/mail-servers.js';
import { MailTransport } from '#modules/transports/mail/mail-transport.js';
import { Clock, HOUR } from '#runtime/clock.js';
import { answerIn, MailUser, PATIENCE } from '../support/mail.js';
import { loadSettings } from '../support/parts.js';
import { startServer } from '../support/server-process.js';
import { useGateway } from '../support/test-gateway.js';
import { authorizedCsr, certificateIn, serverIdentity, times } from './helpers.js';
import { RelayServer } from './relay-server.js';
import { startTokenServer } from './token-server.js';

const gateway = useGateway();
const { work } = gateway;
let initial: Record<string, string>;
let identity: { key: Buffer; cert: Buffer };
let trust: Record<string, string>;

beforeAll(async () => {
  const { key, certificate } = await serverIdentity(work);
  identity = { key: work.read(key), cert: work.read(certificate) };
  trust = { ENROLLGATE_MAIL_TRUST: certificate };
  initial = gateway.env;
});
beforeEach(() => gateway.sql('DELETE FROM deliveries').then(() => undefined));

async function relayThrough(start: string, { port }: RelayServer, env: Record<string, string> = {}) {
  gateway.env = { ...initial, ENROLLGATE_MAIL_RELAY: `${start}127.0.0.1:${port}`, ...env };
  await gateway.restart();
  return new MailUser(gateway);
}

const failedMails = (count: number) =>
  vi.waitFor(async () => {
    const rows = await gateway.sql(`SELECT * FROM deliveries WHERE channel = 'mail-out' AND attempts > 0`);
    expect(rows).toHaveLength(count);
    return rows;
  }, PATIENCE);

describe('the relay', () => {
  it.each(['smtp', 'smtps'])('gets the password over verified TLS, with %s://', async (scheme) => {
    const relay = await new RelayServer({
      ...identity,
      secure: scheme === 'smtps',
      onAuth: ({ username, password }, _session, done) => done(null, { user: `${username} ${password}` }),
    }).start();
    const user = await relayThrough(`${scheme}://enroll@example.com:p%23ss@`, relay, trust);
    await user.send({ text: 'Hello' });
    expect(await relay.mailTo(user.address)).toMatchObject({ secure: true, user: 'enroll@example.com p#ss' });
  });

  it.each([
    ['its certificate is not trusted', {}, /certificate/],
    ['it offers no STARTTLS', { disabledCommands: ['STARTTLS'] }, /STARTTLS/],
  ])('gets neither password nor mail where %s', async (_name, options, problem) => {
    const onAuth = vi.fn();
    const relay = await new RelayServer({ ...options, allowInsecureAuth: true, onAuth }).start();
    await (await relayThrough('smtp://enroll:hunter2@', relay, trust)).send({ text: 'Hello' });
    const [{ last_error, due_at }] = await failedMails(1);
    expect(last_error).toMatch(problem);
    expect(last_error).not.toContain('hunter2');
    expect([due_at, onAuth.mock.calls, relay.mails]).toEqual([expect.any(Date), [], []]);
  });

  it('gets an OAuth2 token, which is kept until it is refused or old', async () => {
    const oauth = await startTokenServer('enroll');
    onTestFinished(oauth.stop);
    const relay = await new RelayServer({
      authMethods: ['XOAUTH2'],
      allowInsecureAuth: true,
      onAuth: ({ accessToken }, _session, done) =>
        oauth.tokens.has(accessToken!) ? done(null, { user: accessToken }) : done(new Error('Unknown token')),
    }).start();
    await relayThrough('smtp://enroll@', relay, oauth.env);
    const tokenOfNextMail = async () => {
      const user = new MailUser(gateway);
      await user.send({ text: 'Hello' });
      return (await relay.mailTo(user.address)).user;
    };
    const first = await tokenOfNextMail();
    expect([...oauth.tokens, await tokenOfNextMail()]).toEqual([first, first]);
    oauth.tokens.clear();
    const second = await tokenOfNextMail();
    gateway.clock.offset += HOUR;
    expect(new Set([first, second, await tokenOfNextMail()]).size).toBe(3);
    gateway.clock.offset = 0;
  });

  const refusal = (response: string) =>
    Object.assign(new Error(response.slice(4)), { responseCode: Number(response.slice(0, 3)) });

  it('is asked again after "try later", and not after it has refused the address', async () => {
    const responses = { 'full@example.com': ['452 4.2.2 Full'], 'gone@example.com': ['550 5.1.1 Unknown'] };
    const relay = await new RelayServer({
      onRcptTo({ address }, _session, done) {
        const response = responses[address].pop();
        done(response && refusal(response));
      },
    }).start();
    await relayThrough('smtp://', relay);
    for (const address of Object.keys(responses))
      await new MailUser(gateway, address).send({ text: 'Hello' });
    await relay.mailTo('full@example.com');
    expect(await failedMails(1)).toMatchObject([
      { due_at: null, last_error: expect.stringMatching(/recipient's address.*550 5.1.1 Unknown/) },
    ]);
  });

  // The codes are those that Microsoft and Google document. Postfix itself is in postfix.interop.ts.
  it.each([
    ['onConnect', '554 5.7.1 Client host rejected'],
    ['onMailFrom', '550 5.1.1 No such sender'],
    ['onRcptTo', '550 5.1.8 Bad outbound sender'],
    ['onRcptTo', '550 5.1.90 Daily limit for recipients'],
    ['onRcptTo', '550 5.2.1 The user receives mail too fast'],
    ['onRcptTo', '550 Relay not permitted, see 5.1.1'],
    ['onData', '554 5.2.0 STOREDRV.Submission.Exception:SubmissionQuotaExceededException'],
    ['onData', '554 5.2.2 mailbox full; STOREDRV.Submission.Exception:QuotaExceededException'],
    ['onData', '550 5.4.5 Daily sending limit exceeded'],
  ])('gets the mail once it no longer answers %s with %s', async (stage, response) => {
    const refusing = await new RelayServer({
      [stage]: (first, ...rest) => {
        first.resume?.();
        (rest.at(-1) as (error: Error) => void)(refusal(response));
      },
    }).start();
    const user = await relayThrough('smtp://', refusing);
    await user.send({ text: 'Hello' });
    expect(await failedMails(1)).toMatchObject([
      { due_at: expect.any(Date), last_error: expect.stringContaining(response) },
    ]);
    await refusing.stop();
    const mended = await Object.assign(new RelayServer(), { port: refusing.port }).start();
    await mended.mailTo(user.address);
  });

  it('is asked again for the announcement of a revocation, whatever it has answered', async () => {
    const relay = await new RelayServer({
      onRcptTo: (_address, _session, done) => done(refusal('550 5.1.1 Unknown')),
    }).start();
    await relayThrough('smtp://', relay);
    await gateway.get(MailTransport).send(new URL('mailto:pki@example.com'), {
      ...plainRefusal(new Refusal('rejected', 'Any message will do.')),
      carriesRevocation: true,
    });
    expect(await failedMails(1)).toMatchObject([{ due_at: expect.any(Date) }]);
  });

  it('gets other mail while it does not answer for one recipient', async () => {
    const held: (() => void)[] = [];
    const relay = await new RelayServer({
      onRcptTo: ({ address }, _session, done) => (address.startsWith('slow') ? held.push(done) : done()),
    }).start();
    const user = await relayThrough('smtp://', relay);
    await times(4, (index) => new MailUser(gateway, `slow+${index}@example.com`).send({ text: 'Hello' }));
    await vi.waitUntil(() => held.length > 0, PATIENCE);
    await user.send({ text: 'Hello' });
    await relay.mailTo(user.address);
    expect([held.length, relay.mails.length]).toEqual([1, 1]);
  });

  it('is named as the cause where it takes no address beyond ASCII', async () => {
    const relay = await new RelayServer({
      hideSMTPUTF8: true,
      onRcptTo: (_address, _session, done) => done(refusal('501 5.1.3 Invalid address')),
    }).start();
    await relayThrough('smtp://', relay);
    await new MailUser(gateway, 'jürgen@example.com').send({ text: 'Hello' });
    expect(await failedMails(1)).toMatchObject([
      { due_at: null, last_error: expect.stringContaining('needs a relay with SMTPUTF8') },
    ]);
  });
});

it.each([
  ['smtp://user:secret@mail.example.com', 'required'],
  ['smtp://user:secret@127.0.0.1.example.com', 'required'],
  ['smtp://mail.example.com', 'offered'],
  ['smtp://user:secret@[::1]', 'none'],
])('reads %s as TLS %s', async (url, tls) => {
  const servers = new MailServers(
    await loadSettings({ ...initial, ENROLLGATE_MAIL_RELAY: url }),
    new Clock(),
  );
  expect(await servers.find('relay')).toMatchObject({ tls, port: 25 });
});

it('every reply arrives though the relay stops and the gateway is killed mid-way', async () => {
  const relay = await new RelayServer().start();
  await relayThrough('smtp://', relay);
  const requests = await Promise.all(
    [0, 1, 2, 3, 4].map((index) => authorizedCsr(gateway, `survivor-${index}`)),
  );
  requests.push(await work.csr({ name: 'survivor-5' }));
  await gateway.stop();

  const server = await startServer({ ...gateway.env, ENROLLGATE_LOG_LEVEL: 'warn' });
  const users = requests.map(() => new MailUser({ env: gateway.env, address: server.address }));
  const send = (...indexes: number[]) =>
    Promise.all(indexes.map((index) => users[index].sendRequest(requests[index].pem)));
  await send(0);
  await relay.mailTo(users[0].address);
  await relay.stop();
  await send(1, 2, 5);
  await vi.waitFor(() => expect(server.log()).toContain('delivery failed'), PATIENCE);
  await send(3, 4);
  await server.stop('SIGKILL');

  await gateway.start();
  const waiting = await vi.waitUntil(async () => (await gateway.pending())[0], PATIENCE);
  await gateway.approve(waiting.id);
  await gateway.stop();
  await relay.start();
  gateway.clock.offset += HOUR;
  await gateway.start();
  for (const [index, { address }] of users.entries()) {
    const answer = answerIn(await relay.mailTo(address, /^The answer/));
    expect((await certificateIn(work, answer)).subject).toBe(`CN=survivor-${index}`);
  }
  expect(await gateway.sql(`SELECT FROM certificates WHERE subject LIKE 'CN=survivor-%'`)).toHaveLength(6);
});
