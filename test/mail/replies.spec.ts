import { isAscii } from 'node:buffer';
import { simpleParser } from 'mailparser';
import { describe, expect, it } from 'vitest';
import { Registry } from '#dispatch/registry.js';
import { Approvals } from '#enrollment/issuance/approvals.js';
import { verifiedText } from '#modules/protocols/pem/verification.js';
import { compose } from '#modules/transports/mail/outgoing/letter.js';
import * as der from '#pki/asn1/der.js';
import { formatName } from '#pki/x509/name.js';
import { Undeliverable } from '#store/outbox.js';
import { certStatus, cmpMessage, ir, readAnswer } from '../support/cmp-messages.js';
import { answerIn, MailUser } from '../support/mail.js';
import { newRsaKey, pemRequest, readSignedMessage, registerKey, rsaSigner } from '../support/pem-messages.js';
import { useGateway } from '../support/test-gateway.js';
import { authorizedCsr, certificateIn, certificatesFor, proseOf, rawMail, settled } from './helpers.js';

const gateway = useGateway();
const { work } = gateway;
const pendingId = async (name: string) =>
  (await gateway.sql('SELECT id FROM requests WHERE subject = $1', [`CN=${name}`]))[0].id;

describe.concurrent('the reply to a mailed request', () => {
  it('is threaded, marked as automatic, and carries the certificate as RFC 2797 §7.1 says', async () => {
    const user = new MailUser(gateway);
    const { pem } = await authorizedCsr(gateway, 'printer');
    const id = await user.send({
      references: '<earlier@example.com>',
      attachments: [{ filename: 'printer.csr', content: pem }],
    });
    const reply = await user.nextMail();

    expect(reply.inReplyTo).toBe(id);
    expect(reply.references).toEqual(['<earlier@example.com>', id]);
    expect(reply.headers.get('auto-submitted')).toBe('auto-replied');
    expect(reply.attachments[0].headers.get('content-type')).toMatchObject({
      value: 'application/pkcs7-mime',
      params: { 'smime-type': 'certs-only', name: 'response.p7c' },
    });
    const certificate = await certificateIn(work, answerIn(reply));
    expect(certificate.subject).toBe('CN=printer');
    expect(proseOf(reply)).toMatch(/About the attachment "printer.csr": The certificate \w+ is issued/);
    const path = work.write(certificate.toString());
    expect(await work.openssl('verify', '-CAfile', await gateway.caFile(), path)).toContain('OK');
  });

  it('goes to the first Reply-To address alone', async () => {
    const [sender, first, second] = [1, 2, 3].map(() => new MailUser(gateway));
    await sender.send({
      replyTo: [first.address, second.address],
      cc: second.address,
      envelope: { from: sender.address, to: 'enroll@localhost' },
      text: (await authorizedCsr(gateway)).pem,
    });
    expect((await first.nextMail()).subject).toBe('The answer to your certificate request');
    expect([...(await sender.inbox()), ...(await second.inbox())]).toEqual([]);
  });

  it('answers several requests in one mail, each by itself', async () => {
    const user = new MailUser(gateway);
    const good = await authorizedCsr(gateway, 'one-of-three');
    const wrong = await work.csr({ password: 'not the secret' });
    await user.send({
      attachments: [
        { filename: 'a.p10', content: wrong.pem },
        { filename: 'b.p10', content: good.pem },
        { filename: 'c.p10', content: '' },
      ],
    });
    const reply = await user.nextMail();

    expect(reply.attachments.map(({ filename }) => filename)).toEqual(['response-1.p7m', 'response-2.p7c']);
    expect((await certificateIn(work, reply.attachments[1].content)).subject).toBe('CN=one-of-three');
    expect(proseOf(reply)).toContain('About the attachment "c.p10": The message is empty.');
    expect(reply.text).not.toContain('not the secret');
  });

  it('says how to send a request where the mail holds none', async () => {
    const user = new MailUser(gateway);
    await user.send({
      text: 'I need a certificate.',
      attachments: [{ filename: 'request.zip', content: 'PK' }],
    });
    expect(proseOf(await user.nextMail())).toMatch(/No request was taken.*Archives .* are not opened/);
  });

  it('takes the profile from the sub-address, and follows an approval in the same thread', async () => {
    const user = new MailUser(gateway);
    const id = await user.sendRequest((await work.csr({ name: 'approved' })).pem, { profile: 'LEGACY' });
    const pending = await user.nextMail();
    expect(pending.subject).toBe('Your certificate request is pending');
    expect(pending.replyTo?.text).toBe('enroll+legacy@localhost');

    expect(await gateway.approve(await pendingId('approved'))).toMatchObject({
      profile: 'legacy',
      transport: 'mail',
    });
    const late = await user.nextMail();
    expect(late.inReplyTo).toBe(id);
    expect((await certificateIn(work, answerIn(late))).subject).toBe('CN=approved');
  });

  it('tells of a rejection, with the note of the operator', async () => {
    const user = new MailUser(gateway);
    await user.sendRequest((await work.csr({ name: 'rejected' })).pem);
    await user.nextMail();
    await gateway.get(Approvals).reject('test', await pendingId('rejected'), 'not in the inventory');
    const late = await user.nextMail();
    expect(late.subject).toBe('Your certificate request was refused');
    expect(proseOf(late)).toContain('not in the inventory');
  });

  it('has no header made from the text of the mail or of the request', async () => {
    const user = new MailUser(gateway);
    const encoded = (text: string) => `=?utf-8?b?${Buffer.from(text).toString('base64')}?=`;
    const planted = encoded('planted\r\nBcc: planted@example.com');
    const { pem } = await work.csr({ name: 'planted' });
    const header = [
      `From: ${planted} <${user.address}>`,
      `Subject: ${planted}`,
      `Message-ID: <${planted}>`,
      `References: ${planted}`,
    ];
    const raw = [...header, `Content-Type: application/pkcs10; name="${planted}"`, '', pem].join('\r\n');
    await user.send({ raw, envelope: { from: user.address, to: 'enroll@localhost' } });

    const reply = await user.nextMail();
    expect(JSON.stringify([reply.headerLines, [...reply.attachments[0].headers]])).not.toMatch(/planted|=\?/);
    expect(reply.headers.get('auto-submitted')).toBe('auto-replied');
  });
});

describe.concurrent('by mail', () => {
  it('CMP runs from request to confirmation as application/pkixcmp (RFC 2510 §5.3)', async () => {
    const user = new MailUser(gateway);
    const token = await gateway.token();
    const header = 'Content-Type: application/x-pkixcmp\r\nContent-Transfer-Encoding: base64';
    const exchange = async (message: Buffer) => {
      await user.send({
        raw: rawMail(user.address, message.toString('base64'), header),
        envelope: { from: user.address, to: 'enroll@localhost' },
      });
      const [{ contentType, filename, content }] = (await user.nextMail()).attachments;
      expect([contentType, filename]).toEqual(['application/pkixcmp', 'response.pki']);
      return readAnswer(content);
    };
    const answer = await exchange(await ir({ token }, { subject: 'CN=confirmed' }));
    expect(await certificatesFor(gateway, 'confirmed')).toMatchObject([{ status: 'unconfirmed' }]);
    await exchange(
      await cmpMessage('certConf', der.sequence(certStatus(answer.certificate!.der)), {
        token,
        ...answer.next,
      }),
    );
    expect(await certificatesFor(gateway, 'confirmed')).toMatchObject([{ status: 'active' }]);
  });

  it('a PEM reply stands in the body, without transfer encoding', async () => {
    const user = new MailUser(gateway);
    const signer = rsaSigner('md5', newRsaKey());
    await registerKey(gateway, 'CN=Jürgen', signer);
    await user.send({ text: await pemRequest('CN=Jürgen', { signer, processType: '4,MIC-CLEAR' }) });
    const { raw, headers, attachments } = await user.nextMail();
    expect([headers.get('content-transfer-encoding'), attachments]).toEqual(['7bit', []]);
    const reply = readSignedMessage(raw);
    expect(formatName(reply.originator.subject)).toBe('CN=Jürgen');
    expect(verifiedText(reply)).toBeDefined();
  });

  it('the requests of one message that end together get one late answer', async () => {
    const user = new MailUser(gateway);
    await gateway.profile({ name: 'reviewed', approvals: 1 });
    const token = await gateway.token({ profile: 'reviewed', uses: 2 });
    await user.sendRequest(await ir({ token }, { subject: 'CN=twin' }, { id: 1, subject: 'CN=twin' }));
    await user.nextMail(/pending/);
    await gateway.sql(`UPDATE requests SET expires_at = created_at WHERE subject = 'CN=twin'`);
    await user.nextMail(/refused/);
    await settled(gateway);
    expect(await user.inbox()).toHaveLength(2);
  });
});

it('a text answer keeps its bytes and its character set, and travels in seven bits', async () => {
  const bytes = Buffer.from('-----BEGIN X-----\r\nGr\xfc\xdfe \r\n-----END X-----\r\n', 'latin1');
  const enclosures = [
    { bytes, mediaType: 'text/plain; charset=windows-1252', isText: true, filename: 'a.pem' },
  ];
  const letter = {
    id: 'a',
    date: new Date(),
    to: 'a@example.com',
    kind: 'result',
    subject: 'a',
    paragraphs: ['für'],
    enclosures,
  } as const;
  const { text } = await simpleParser(await compose(letter, 'enroll@localhost'));
  expect(text).toBe('f?r\n\n-----BEGIN X-----\nGrüße \n-----END X-----\n');
  for (const variant of [letter, { ...letter, enclosures: [] }])
    expect(isAscii(await compose(variant, 'enroll@localhost'))).toBe(true);
});

describe('a message that nobody asked for', () => {
  const message = {
    bytes: Buffer.from('3000', 'hex'),
    mediaType: 'application/pkixcmp',
    fileExtension: 'pki',
    status: 'done',
    summary: 'There is a new CRL.',
  } as const;
  const send = (url: string) =>
    gateway.get(Registry).transports.find(({ schemes }) => schemes?.includes('mailto:'))!.send!(
      new URL(url),
      message,
    );

  it('goes to each address of a mailto: URL', async () => {
    const users = [new MailUser(gateway), new MailUser(gateway)];
    await send(`mailto:${users.map(({ address }) => encodeURIComponent(address))}?subject=ignored`);
    await settled(gateway);
    for (const user of users) {
      const [mail] = await user.inbox();
      expect(mail.headers.get('auto-submitted')).toBe('auto-generated');
      expect(mail.attachments).toMatchObject([
        { contentType: 'application/pkixcmp', filename: 'announcement.pki', content: message.bytes },
      ]);
    }
  });

  it.each([
    'mailto:',
    'mailto:enroll+legacy@localhost',
    'mailto:a%0D%0Ab@example.com',
    'mailto:a%@example.com',
  ])('is given up for %s', async (url) => {
    await expect(send(url)).rejects.toThrow(Undeliverable);
  });
});
