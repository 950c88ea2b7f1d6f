import { describe, expect, it } from 'vitest';
import { Registry } from '../../src/dispatch/registry.js';
import { Approvals } from '../../src/enrollment/issuance/approvals.js';
import { Undeliverable } from '../../src/store/outbox.js';
import { answerIn, MailUser } from '../support/mail.js';
import { useGateway } from '../support/test-gateway.js';
import { authorizedCsr, certificateIn, proseOf, settled } from './helpers.js';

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
