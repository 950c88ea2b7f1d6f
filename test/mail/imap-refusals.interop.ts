import { once } from 'node:events';
import { connect, createServer, type AddressInfo } from 'node:net';
import { createInterface } from 'node:readline';
import { afterAll, beforeAll, expect, it, onTestFinished, vi } from 'vitest';
import { DAY } from '#runtime/clock.js';
import { MailUser, PATIENCE } from '../support/mail.js';
import { useGateway } from '../support/test-gateway.js';
import { Dovecot, PASSWORD } from './dovecot.js';
import { rawMail, serverIdentity, settled, warnings } from './helpers.js';

const EXCHANGE = 'NO Some of the requested messages no longer exist.';
const gateway = useGateway({ ENROLLGATE_SMTP_MODE: 'off' });
const dovecot = new Dovecot();
/** The commands that do not reach Dovecot, and their answer. Its last line gets the command's tag. */
let fault: { command: RegExp; answer: string } | undefined;
let mailboxes = 0;

const proxy = createServer((client) => {
  const server = connect(dovecot.port, '127.0.0.1').on('error', () => client.destroy());
  server.pipe(client.on('close', () => server.destroy()).on('error', () => undefined));
  createInterface(client)
    .on('error', () => server.destroy())
    .on('line', (line) => {
      if (!fault?.command.test(line)) server.write(`${line}\r\n`);
      else client.write(`${fault.answer.replace(/.*$/, `${line.split(' ')[0]} $&`)}\r\n`);
    });
});

beforeAll(async () => {
  // No test here signs in with a token.
  await dovecot.configure(await serverIdentity(gateway.work), 'http://127.0.0.1:0/');
  await dovecot.start();
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
});

afterAll(async () => {
  proxy.close();
  await dovecot.remove();
});

/** Has the gateway read a new mailbox, which holds a mail from each user. */
async function watch(users: MailUser[], command: RegExp, answer: string) {
  const mailbox = `box${++mailboxes}`;
  for (const { address } of users) await dovecot.deliver(mailbox, rawMail(address, 'Hello'));
  const { port } = proxy.address() as AddressInfo;
  await gateway.stop();
  fault = { command, answer };
  onTestFinished(() => void (fault = undefined));
  gateway.env.ENROLLGATE_MAIL_MAILBOX = `imap://${mailbox}:${encodeURIComponent(PASSWORD)}@127.0.0.1:${port}`;
  await gateway.start();
  return mailbox;
}

it.each([
  [/ SELECT /, 'NO [UNAVAILABLE] Try later', /Try later/],
  [/ UID SEARCH /, 'NO [UNAVAILABLE] Index is broken', /search for unread mail failed.*Index is broken/],
  [/ UID SEARCH /, 'BAD Unknown key', /search for unread mail failed.*Unknown key/],
  [/ UID SEARCH /, EXCHANGE, /search for unread mail failed.*no longer exist/],
  [/ UID FETCH /, 'NO Disk error', /UID 1: Disk error/],
  [/ UID FETCH /, 'OK Done', /UID 1: The server does not hand out/],
  [/BODY\.PEEK/, EXCHANGE, /does not hand out.*no longer exist/],
  [/BODY\.PEEK/, '* 1 FETCH (UID 1 BODY[] NIL)\r\nOK Done', /does not hand out/],
  [/BODY\.PEEK/, '* 1 FETCH (UID 1 BODY[] "")\r\nOK Done', /does not hand out/],
  [/ UID STORE /, 'NO Over quota', /cannot be marked as read.*Over quota/],
  [/ UID STORE /, 'OK Ignored', /cannot be marked as read/],
  [/ UID STORE /, EXCHANGE, /cannot be marked as read.*no longer exist/],
])('logs %s answered by %j, and answers the mail once when that is over', async (command, answer, cause) => {
  const [warned, user] = [warnings(), new MailUser(gateway)];
  const mailbox = await watch([user], command, answer);
  await vi.waitFor(() => expect(warned()).toMatch(cause), PATIENCE);
  expect(await dovecot.unread(mailbox)).toBe(1);
  fault = undefined;
  await vi.waitFor(async () => expect(await dovecot.unread(mailbox)).toBe(0), PATIENCE);
  await settled(gateway);
  expect(await user.inbox()).toHaveLength(1);
});

it('answers the mail behind one that the server does not hand out', async () => {
  const [stuck, behind] = [new MailUser(gateway), new MailUser(gateway)];
  await watch([stuck, behind], / UID FETCH 1 /, 'OK Done');
  await behind.nextMail();
  expect(await stuck.inbox()).toEqual([]);
});

it('answers a mail once, though it cannot be marked as read for weeks', async () => {
  const [warned, user] = [warnings(), new MailUser(gateway)];
  const rounds = () => warned().split('cannot be marked').length - 1;
  await watch([user], / UID STORE /, 'NO Read-only');
  await user.nextMail();
  for (let days = 0; days < 14; days += 4) {
    gateway.clock.offset += 4 * DAY;
    await gateway.stop();
    const before = rounds();
    await gateway.start();
    await vi.waitUntil(() => rounds() > before, PATIENCE);
    await settled(gateway);
  }
  expect(await user.inbox()).toHaveLength(1);
});
