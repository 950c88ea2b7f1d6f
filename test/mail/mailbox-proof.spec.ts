import { randomBytes } from 'node:crypto';
import type { SendMailOptions } from 'nodemailer';
import { beforeAll, describe, expect, it, vi } from 'vitest';
import { Approvals } from '#enrollment/issuance/approvals.js';
import { Profiles } from '#enrollment/profiles/profiles.js';
import { DAY } from '#runtime/clock.js';
import { MailUser, PATIENCE } from '../support/mail.js';
import { useGateway } from '../support/test-gateway.js';
import { certificateIn, proseOf, settled } from './helpers.js';

const gateway = useGateway();
const { work } = gateway;
let key: string;

const smime = async (changes: object) =>
  gateway.profile({ ...(await gateway.get(Profiles).get('smime')), ...changes });

beforeAll(async () => {
  key = await work.key();
  await smime({ mailboxDomains: ['example.com'] });
  await smime({ name: 'smime-reviewed', approvals: 1 });
  await smime({ name: 'smime-withdrawn' });
});

const csrFor = (names: string, name = randomBytes(6).toString('hex')) =>
  work.csr({ name, key, args: ['-addext', `subjectAltName=${names.replaceAll('$', '\\$')}`] });
const requestRow = async (id: string) => (await gateway.sql('SELECT * FROM requests WHERE id = $1', [id]))[0];
const statusOf = async (id: string) => (await requestRow(id)).status;
const idIn = (mail: { text?: string }) => /request (\S{36})/.exec(proseOf(mail))![1];

/** Someone asks for a certificate for the owner's address, and the owner has the code. */
async function challenge({
  owner = new MailUser(gateway),
  asker = new MailUser(gateway),
  profile = 'smime',
} = {}) {
  await asker.sendRequest((await csrFor(`email:${owner.address}`)).pem, { profile });
  const mail = await owner.nextMail(/^Confirm/);
  const subject = `AW: ${mail.subject}`;
  const reply = (options: SendMailOptions, user = owner) =>
    user.send({ subject, inReplyTo: mail.messageId, ...options });
  return {
    owner,
    asker,
    reply,
    subject,
    text: mail.text!,
    id: idIn(mail),
    code: /^ +(\w{20})$/m.exec(mail.text!)![1],
  };
}

type Challenge = Awaited<ReturnType<typeof challenge>>;
const quote = (text: string) => text.replace(/^/gm, '> ');

describe.concurrent('the owner of a mailbox', () => {
  it('gets a certificate for that address and for nothing else in the request', async () => {
    const owner = new MailUser(gateway);
    const wishes = ['-addext', 'basicConstraints=CA:FALSE', '-subj', '/O=Example Bank/CN=The Director'];
    const { pem } = await work.csr({
      key,
      args: ['-addext', `subjectAltName=email:${owner.address},DNS:example.com`, ...wishes],
    });
    await owner.sendRequest(pem, { profile: 'smime' });
    expect(proseOf(await owner.nextMail(/pending/))).toContain(`code that was mailed to ${owner.address}`);
    const mail = await owner.nextMail(/^Confirm/);
    const code = /^ +(\w{20})$/m.exec(mail.text!)![1];
    expect(JSON.stringify(mail.headerLines)).not.toContain(code);
    expect(mail.text).not.toContain('Director');
    const publicKey = work.fresh();
    await work.openssl('pkey', '-in', key, '-pubout', '-outform', 'DER', '-out', publicKey);
    expect(mail.text).toContain((await work.openssl('dgst', '-sha256', '-r', publicKey)).slice(0, 64));

    await owner.send({ subject: `Re: ${mail.subject}`, text: `${code}\n\n${quote(mail.text!)}` });
    const certificate = await certificateIn(
      work,
      (await owner.nextMail(/^The answer/)).attachments[0].content,
    );
    expect(certificate).toMatchObject({
      subject: `CN=${owner.address}`,
      subjectAltName: `email:${owner.address}`,
      keyUsage: ['1.3.6.1.5.5.7.3.4'],
    });
    expect(JSON.stringify(await gateway.sql('SELECT details FROM audit'))).not.toContain(code);
  });

  it.each<[string, (challenge: Challenge) => SendMailOptions]>([
    [
      'below the quotation',
      ({ text, code }) => ({ text: `You wrote:\n${quote(text)}\n\nThe code is ${code.toUpperCase()}.` }),
    ],
    [
      'above a quotation without marks',
      ({ text, code }) => ({ text: `${code}\n\n-----Original Message-----\n${text}` }),
    ],
    [
      'in HTML',
      ({ text, code }) => ({ html: `<p><b>${code}</b>&nbsp;</p><blockquote>${text}</blockquote>` }),
    ],
    ['from an alias', ({ code }) => ({ text: code, from: 'alias@example.org' })],
  ])('may write the code %s', async (_name, answer) => {
    const asked = await challenge();
    await asked.reply(answer(asked));
    await asked.asker.nextMail(/^The answer/);
    expect(await requestRow(asked.id)).toMatchObject({
      status: 'issued',
      requester: `mailbox ${asked.owner.address}`,
    });
  });

  it('collects over HTTP what it asked for over HTTP', async () => {
    const owner = new MailUser(gateway);
    const { pem } = await work.csr({ name: owner.address, key });
    expect((await gateway.post('/enroll/smime', pem)).type).toContain('CMC-response');
    const { subject, text } = await owner.nextMail();
    await owner.send({ subject, text: /^ +(\w{20})$/m.exec(text!)![1] });
    expect(proseOf(await owner.nextMail())).toContain('The code is right.');
    const certificate = await certificateIn(work, (await gateway.post('/enroll/smime', pem)).body);
    expect(certificate.subjectAltName).toBe(`email:${owner.address}`);
  });

  it('still needs an operator where the profile says so', async () => {
    const { reply, code, owner, id } = await challenge({ profile: 'smime-reviewed' });
    await reply({ text: code });
    expect(proseOf(await owner.nextMail())).toContain("waits for an operator's approval");
    expect(await statusOf(id)).toBe('pending');
  });
});

describe.concurrent('a request stays unconfirmed, and its code good,', () => {
  it.each<[string, (challenge: Challenge) => SendMailOptions]>([
    ['by a forged From without the code', () => ({ text: 'Yes, I confirm.' })],
    ['by a wrong code', () => ({ text: '0'.repeat(20) })],
    ['by a list of guesses', ({ code }) => ({ text: `${`${'0'.repeat(20)}\n`.repeat(3)}${code}` })],
    ['by an automatic reply', ({ code }) => ({ text: code, headers: { 'Auto-Submitted': 'auto-replied' } })],
    [
      "by an Exchange rule's reply",
      ({ code }) => ({ text: code, headers: { 'X-MS-Exchange-Inbox-Rules-Loop': 'x' } }),
    ],
    ['by a bounce', ({ code }) => ({ text: code, envelope: { from: '', to: 'enroll@localhost' } })],
    ['by a question that quotes the code', ({ text }) => ({ text: `What is this?\n\n${quote(text)}` })],
    ['by a quotation without marks', ({ text }) => ({ text: `Not me!\n\nFrom: Enrollgate\n\n${text}` })],
    [
      'by a quotation that lost its last mark',
      ({ text }) => ({ text: quote(text).replace(/^> +(\w{20})$/m, '$1') }),
    ],
    [
      'by a quotation in HTML',
      ({ text }) => ({ html: `<p>No.</p><div>${text.replaceAll('\n', '<br>')}</div>` }),
    ],
    [
      'by a ticket system that echoes the mail in one line',
      ({ text }) => ({ text: `Ticket 7: ${proseOf({ text })}` }),
    ],
    [
      'by the mail coming back attached',
      ({ code }) => ({
        attachments: [{ filename: 'original.eml', content: `Subject: x\r\n\r\n${code}\r\n` }],
      }),
    ],
    ['by a code in the subject', ({ subject, code }) => ({ subject: `${subject} ${code}` })],
  ])('%s', async (_name, answer) => {
    const asked = await challenge();
    await asked.reply(answer(asked));
    await settled(gateway);
    expect(await statusOf(asked.id)).toBe('challenged');
    expect(JSON.stringify(await asked.asker.inbox())).not.toContain(asked.code);

    await asked.reply({ text: asked.code });
    await asked.asker.nextMail(/^The answer/);
  });

  it("by the code of the asker's own mailbox", async () => {
    const stranger = new MailUser(gateway);
    const [theirs, own] = await Promise.all([challenge({ asker: stranger }), challenge({ owner: stranger })]);
    await theirs.reply({ text: own.code }, stranger);
    expect(proseOf(await stranger.nextMail(/^Confirm/))).toContain('confirmed nothing');
    expect(await statusOf(theirs.id)).toBe('challenged');
  });

  it("by the owner's code for another request for the same address", async () => {
    const theirs = await challenge();
    const own = await challenge({ owner: theirs.owner });
    await theirs.reply({ text: own.code });
    await own.reply({ text: own.code });
    await own.asker.nextMail(/^The answer/);
    expect(await statusOf(theirs.id)).toBe('challenged');
  });

  it('by an operator', async () => {
    await expect(gateway.approve((await challenge()).id)).rejects.toThrow('not pending but challenged');
  });
});

describe.concurrent('no code is mailed, and an operator must decide,', () => {
  it.each([
    ['for a domain that is not listed', 'email:a@example.org', 'smime'],
    ['for a subdomain', 'email:b@mail.example.com', 'smime'],
    ['for a domain that only ends alike', 'email:c@notexample.com', 'smime'],
    ['for two addresses', 'email:d@example.com,email:e@example.com', 'smime'],
    ['for a route through the domain', 'email:f%example.org@example.com', 'smime'],
    ['for a UUCP path', 'email:example.org!g@example.com', 'smime'],
    ['for an encoded word', 'email:=?utf-8?q?h=40example.org=3e?=@example.com', 'smime'],
    ['under a profile without domains', 'email:i@example.com', 'default'],
  ])('%s', async (_name, names, profile) => {
    const asker = new MailUser(gateway);
    await asker.sendRequest((await csrFor(names)).pem, { profile });
    expect(await statusOf(idIn(await asker.nextMail()))).toBe('pending');
    await settled(gateway);
    expect(await new MailUser(gateway, names.replace(/.*email:/, '')).inbox()).toEqual([]);
  });
});

describe('the right code gets nothing', () => {
  const certificatesOf = ({ address }: MailUser) =>
    gateway.sql('SELECT FROM certificates WHERE subject = $1', [`CN=${address}`]);

  it('a second time', async () => {
    const { reply, code, owner } = await challenge();
    await Promise.all([reply({ text: code }), reply({ text: code })]);
    await owner.nextMail(/^Confirm/);
    expect(await certificatesOf(owner)).toHaveLength(1);
  });

  it('once an operator has rejected the request', async () => {
    const { reply, code, owner, id } = await challenge();
    await gateway.get(Approvals).reject('test', id);
    await reply({ text: code });
    expect(proseOf(await owner.nextMail())).toContain('confirmed nothing');
    expect(await certificatesOf(owner)).toEqual([]);
  });

  it('once the domain is no longer listed', async () => {
    const { reply, code, owner, id } = await challenge({ profile: 'smime-withdrawn' });
    await smime({ name: 'smime-withdrawn', mailboxDomains: [] });
    await reply({ text: code });
    await owner.nextMail();
    expect(await statusOf(id)).toBe('refused');
  });

  it('after a day', async () => {
    const { reply, code, owner, id } = await challenge();
    gateway.clock.offset += DAY;
    await reply({ text: code });
    await owner.nextMail();
    await vi.waitFor(async () => expect(await requestRow(id)).toMatchObject({ reason: 'lapsed' }), PATIENCE);
    expect(await certificatesOf(owner)).toEqual([]);
  });
});

it('mails no code for a request whose signature fails', async () => {
  const owner = new MailUser(gateway);
  const der = Buffer.from(
    String((await csrFor(`email:${owner.address}`)).pem).replace(/-----.*/g, ''),
    'base64',
  );
  der[der.length - 1] ^= 1;
  await owner.sendRequest(der, { profile: 'smime' });
  await settled(gateway);
  expect((await owner.inbox()).map(({ subject }) => subject)).toEqual([
    'Your certificate request was refused',
  ]);
});

it("mails no code to the gateway's own address", async () => {
  await smime({ name: 'smime-local', mailboxDomains: ['localhost'] });
  const own = new MailUser(gateway, 'enroll+smime@localhost');
  await gateway.post('/enroll/smime-local', (await csrFor(`email:${own.address}`)).pem);
  await settled(gateway);
  const rows = await gateway.sql('SELECT status FROM requests WHERE subject = $1', [
    'CN=enroll\\+smime@localhost',
  ]);
  expect([rows, await own.inbox()]).toEqual([[{ status: 'challenged' }], []]);
});
