import { describe, expect, it, onTestFinished } from 'vitest';
import { MailUser } from '../support/mail.js';
import { SocketClient } from '../support/socket-client.js';
import { TestGateway, useGateway } from '../support/test-gateway.js';
import { authorizedCsr, certificateIn, certificatesFor, padded, rawMail, settled } from './helpers.js';

const gateway = useGateway({ ENROLLGATE_LOG_LEVEL: 'silent' });
const envelopeOf = ({ address }: MailUser) => ({ from: address, to: 'enroll@localhost' });

describe('the SMTP listener', () => {
  it('greets 64 clients at once, and another only when one has left', async () => {
    const connect = () => new SocketClient(gateway.address('SMTP'));
    const greeting = async (client: SocketClient) => String(await client.nextUpTo('\r\n')).slice(0, 3);
    const clients = Array.from({ length: 64 }, connect);
    expect(await Promise.all(clients.map(greeting))).toEqual(Array(64).fill('220'));
    expect(String(await connect().untilClosed())).toMatch(/^421 .*Too many/);
    await clients[0].send('QUIT\r\n').untilClosed();
    clients[0] = connect();
    expect(await greeting(clients[0])).toBe('220');
    await Promise.all(clients.map((client) => client.send('QUIT\r\n').untilClosed()));
  });

  it('takes nothing from a mail that breaks off, although its request is whole', async () => {
    const user = new MailUser(gateway);
    const client = new SocketClient(gateway.address('SMTP'));
    await client.nextUpTo('\r\n');
    client.send(`EHLO test\r\nMAIL FROM:<${user.address}>\r\nRCPT TO:<enroll@localhost>\r\nDATA\r\n`);
    await client.nextUpTo('354');
    await client.finish(rawMail(user.address, (await authorizedCsr(gateway, 'broken-off')).pem));
    await user.send({ text: 'Hello' });
    await user.nextMail();
    await settled(gateway);
    expect(await certificatesFor(gateway, 'broken-off')).toEqual([]);
  });

  it.each([
    ['someone@example.com', /no relaying/],
    ['enroll@example.com', /no relaying/],
    ['someone@localhost', /no relaying/],
    ['someone%example.com@localhost', /no relaying/],
    ['enroll+nothing@localhost', /no profile/],
  ])('takes no mail for %s', async (to, response) => {
    await expect(new MailUser(gateway).send({ to })).rejects.toMatchObject({
      responseCode: 550,
      response: expect.stringMatching(response),
    });
  });

  it('refuses a mail that names no address for the answer', async () => {
    const user = new MailUser(gateway);
    await expect(user.send({ raw: rawMail('nobody', 'text'), envelope: envelopeOf(user) })).rejects.toThrow(
      /550 Neither Reply-To nor From/,
    );
  });

  it('takes a mail of 10 MiB, and refuses one that is a byte larger', async () => {
    const user = new MailUser(gateway);
    const mail = rawMail(user.address, (await authorizedCsr(gateway, 'large')).pem);
    const send = (size: number) => user.send({ raw: padded(mail, size), envelope: envelopeOf(user) });

    await expect(send(10 * 2 ** 20 + 1)).rejects.toThrow(
      '552 The mail is larger than the limit of 10485760 bytes.',
    );
    await settled(gateway);
    expect(await certificatesFor(gateway, 'large')).toEqual([]);
    await send(10 * 2 ** 20);
    expect((await certificateIn(gateway.work, await user.nextAnswer())).subject).toBe('CN=large');
  });

  it('names the limit of one message for an attachment beyond it', async () => {
    const user = new MailUser(gateway);
    await user.sendRequest(Buffer.alloc(2 ** 20 + 1, 0xff));
    expect((await user.nextMail()).text).toMatch(/limit\sof\s1048576\sbytes/);
  });

  it('leaves a mail with its sender while it cannot be stored', async () => {
    const user = new MailUser(gateway);
    const { pem } = await authorizedCsr(gateway, 'stored-later');
    await gateway.sql('ALTER TABLE deliveries ADD CONSTRAINT broken CHECK (false) NOT VALID');
    await expect(user.sendRequest(pem)).rejects.toThrow('451 The mail cannot be stored at the moment.');
    await gateway.sql('ALTER TABLE deliveries DROP CONSTRAINT broken');
    await user.sendRequest(pem);
    expect((await certificateIn(gateway.work, await user.nextAnswer())).subject).toBe('CN=stored-later');
  });

  it('takes no more mail while 10,000 wait', async () => {
    const user = new MailUser(gateway);
    await settled(gateway);
    await gateway.sql(
      `INSERT INTO deliveries SELECT gen_random_uuid(), 'mail-in', 'filler', '', 0, NULL, NULL, now() FROM generate_series(1, 10000)`,
    );
    await expect(user.send({ text: 'Hello' })).rejects.toMatchObject({ responseCode: 451 });
    await gateway.sql('DELETE FROM deliveries WHERE id = (SELECT id FROM deliveries LIMIT 1)');
    await user.send({ text: 'Hello' });
    expect((await user.nextMail()).text).toContain('No request was taken');
  });
});

describe('the start stops, and names the setting', () => {
  it.each([
    [{ MAIL_ADDRESS: 'Enroll <enroll@example.com>' }, /ENROLLGATE_MAIL_ADDRESS must be a plain mail address/],
    [{ MAIL_RELAY: '127.0.0.1:25' }, /ENROLLGATE_MAIL_RELAY must be a URL that starts with smtp:/],
    [
      { MAIL_RELAY: 'smtp://localhost:25/secret@127.0.0.1' },
      /^ENROLLGATE_MAIL_RELAY must name a host.*percent-encoded\.$/,
    ],
    [{ MAIL_RELAY: 'smtp://user@127.0.0.1' }, /needs a password, or else tokenUrl/],
    [{ MAIL_MAILBOX: 'imap://127.0.0.1' }, /mail.mailbox must name a user/],
    [{ MAIL_RELAY: 'smtp://127.0.0.1', MAIL_TRUST: 'missing.pem' }, /mail.trust .* no such file/],
  ])('for %o', async (settings, message) => {
    const env = Object.fromEntries(
      Object.entries(settings).map(([name, value]) => [`ENROLLGATE_${name}`, value]),
    );
    const other = new TestGateway({ ...gateway.env, ...env });
    onTestFinished(() => other.stop());
    await expect(other.start()).rejects.toThrow(message);
  });
});
