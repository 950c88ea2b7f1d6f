import { randomBytes } from 'node:crypto';
import { existsSync, readdirSync, renameSync } from 'node:fs';
import { createServer } from 'node:http';
import { createServer as createTcpServer, type AddressInfo, type Server } from 'node:net';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { Certificates, operatorOrigin } from '#enrollment/certificates/certificates.js';
import { Enrollment } from '#enrollment/enrollment.js';
import { KeyUpdates } from '#modules/ca-operations/key-updates.js';
import * as der from '#pki/asn1/der.js';
import { signatureNamedBy } from '#pki/crypto/signature-algorithm.js';
import { verifySignature } from '#pki/crypto/signature.js';
import { decodeCertificate, readCertificate } from '#pki/x509/certificate.js';
import { readCrl } from '#pki/x509/crl.js';
import { readExtensions } from '#pki/x509/extensions.js';
import { parseGeneralName } from '#pki/x509/general-name.js';
import { parseName } from '#pki/x509/name-parser.js';
import { revocationDetailsIn, type RevocationReason } from '#pki/x509/revocation-reason.js';
import { readAnswer } from '../support/cmp-messages.js';
import { MailUser, PATIENCE } from '../support/mail.js';
import { OpenSslCmp } from '../support/openssl-cmp.js';
import { loadSettings } from '../support/parts.js';
import { TestGateway } from '../support/test-gateway.js';

type Announcement = ReturnType<typeof readAnswer>;

const gateway = new TestGateway();
const { work } = gateway;
const client = new OpenSslCmp(gateway);
const operator = new MailUser(gateway);
const [posted, framed]: Announcement[][] = [[], []];
let isRefusing = false;

const repository = createServer(async (request, response) => {
  const body = Buffer.concat(await request.toArray());
  const isTaken = !isRefusing && request.headers['content-type'] === 'application/pkixcmp';
  if (isTaken) posted.push(readAnswer(body));
  response.writeHead(isTaken ? 201 : 503).end();
});
const oldRepository = createTcpServer((socket) => {
  let received = Buffer.of();
  socket.on('data', (chunk) => {
    received = Buffer.concat([received, chunk]);
    if (received.length < 4 || received.length < 4 + received.readUInt32BE()) return;
    framed.push(readAnswer(received.subarray(5)));
    socket.end();
  });
});

async function listen(server: Server) {
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  return `127.0.0.1:${(server.address() as AddressInfo).port}`;
}

beforeAll(async () => {
  gateway.env.ENROLLGATE_ANNOUNCEMENTS_SUBSCRIBERS = JSON.stringify([
    `http://ca:hush-hush@${await listen(repository)}/cmp`,
    { url: `tcp://${await listen(oldRepository)}`, types: ['cann'], issuers: ['legacy'], pvno: 1 },
    { url: pathToFileURL(work.folder).href, types: ['ckuann'], pvno: 3 },
    { url: `mailto:${operator.address}`, types: ['ckuann'] },
  ]);
  await gateway.start();
});
afterAll(async () => {
  await gateway.stop();
  repository.close();
  oldRepository.close();
});

const mentions = (serial: string) => (message: Announcement) =>
  message.content.bytes.includes(Buffer.from(serial, 'hex'));
const about = (serial: string, type: string, among = posted) =>
  among.filter((message) => message.type === type).filter(mentions(serial));
const arrival = (serial: string, type: string, among = posted) =>
  vi.waitUntil(() => about(serial, type, among).at(-1), PATIENCE);
const drained = () =>
  vi.waitUntil(async () => (await gateway.sql('SELECT 1 FROM deliveries')).length === 0, PATIENCE);
const revoke = (serial: string, reason: RevocationReason, since?: Date) =>
  gateway.get(Certificates).revoke('test', operatorOrigin('test'), { serial }, reason, since);

async function issue(
  profile: string,
  { mailbox = '', publish = true, confirmation = 'none' as 'none' | 'explicit' } = {},
) {
  const outcome = await gateway.get(Enrollment).enroll({
    ...{
      kind: 'initial',
      requester: { kind: 'operator', name: 'test' },
      publish,
      confirmation,
      extensions: [],
    },
    origin: { ...operatorOrigin('test'), profile },
    repeat: { fingerprint: randomBytes(32) },
    subject: parseName('CN=Erika Muster'),
    names: mailbox ? [parseGeneralName(mailbox)] : [],
    key: { kind: 'generated', spec: 'P-256' },
  });
  if (outcome.kind !== 'issued') throw new Error(JSON.stringify(outcome));
  return outcome;
}

/** The signer is first in extraCerts, is the sender, and chains to the root. */
async function expectSigned({ envelope, header }: Announcement, root: string) {
  const signer = readCertificate(envelope.extraCerts[0]);
  const algorithm = signatureNamedBy(header.protectionAlg!);
  expect(verifySignature(algorithm, signer.publicKey, envelope.protectedPart, envelope.protection!)).toBe(
    true,
  );
  expect(header.sender.name!.der).toEqual(signer.subject.der);
  await work.openssl('verify', '-CAfile', root, work.write(signer.der));
}

describe('subscribers', () => {
  it('get cann for a new certificate, and rann and crlann once it is revoked', async () => {
    const holder = await client.enroll();
    const cann = await arrival(holder.serial, 'cann');
    expect([cann.header.pvno, cann.content.bytes]).toEqual([2, holder.x509.raw]);
    await client.revoke(holder);
    const [rann, crlann] = [await arrival(holder.serial, 'rann'), await arrival(holder.serial, 'crlann')];
    expect(readCrl(crlann.content.children[0]).entries).toMatchObject([
      { serial: BigInt(`0x${holder.serial}`) },
    ]);
    for (const message of [cann, rann, crlann]) await expectSigned(message, await gateway.caFile());
  });

  it('get only the types and issuers they want, in their version', async () => {
    const [{ serial }] = [await issue('legacy'), await issue('default')];
    await drained();
    await revoke(serial, 'superseded');
    await drained();
    expect(framed.map((message) => [message.type, message.header.pvno, mentions(serial)(message)])).toEqual([
      ['cann', 1, true],
    ]);
  });

  it('hear nothing of a certificate that is unconfirmed or not to be published', async () => {
    const serials = [
      await issue('default', { publish: false }),
      await issue('default', { confirmation: 'explicit' }),
    ].map(({ serial }) => serial);
    await drained();
    for (const serial of serials) await revoke(serial, 'superseded');
    await revoke(serials[1], 'keyCompromise');
    await arrival(serials[1], 'crlann');
    await drained();
    expect(serials.flatMap((serial) => [...about(serial, 'cann'), ...about(serial, 'rann')])).toEqual([]);
  });

  it('get what they missed while they or the gateway were down, and their password shows nowhere', async () => {
    isRefusing = true;
    const { serial } = await issue('default');
    const failed = 'SELECT description, last_error FROM deliveries WHERE attempts > 0';
    const row = await vi.waitUntil(async () => (await gateway.sql(failed))[0], PATIENCE);
    expect(row.last_error).toContain('503');
    expect(JSON.stringify(row)).not.toContain('hush-hush');
    await gateway.stop();
    isRefusing = false;
    await gateway.start();
    await arrival(serial, 'cann');
  });

  it.each(['[ftp://example.com]', '[{url: "mailto:a@example.com", types: [ir]}]'])(
    'cannot be set to %s',
    async (value) => {
      const env = { ENROLLGATE_DATA: work.path('none'), ENROLLGATE_ANNOUNCEMENTS_SUBSCRIBERS: value };
      await expect(loadSettings(env)).rejects.toThrow('ENROLLGATE_ANNOUNCEMENTS_SUBSCRIBERS must have');
    },
  );
});

describe('a MailTrusT holder', () => {
  it('gets the rann of §4.4.3 at the address in the certificate, even one that is not published', async () => {
    const user = new MailUser(gateway);
    const issued = await issue('mailtrust', { mailbox: user.address, publish: false });
    const certificate = decodeCertificate(issued.certificate);
    const since = new Date(Math.floor(Date.now() / 1000 - 3600) * 1000);
    const { revokedAt } = await revoke(issued.serial, 'affiliationChanged', since);
    const rann = readAnswer((await user.nextMail(/^Your certificate is revoked$/)).attachments[0].content);
    await drained();
    expect(await user.inbox()).toHaveLength(1);
    expect([rann.type, rann.header.pvno, rann.header.recipient.value]).toEqual([
      'rann',
      1,
      'CN=Erika Muster',
    ]);
    const [status, certId, willBeRevokedAt, badSinceDate, crlDetails] = rann.content.children;
    expect(status.number('status')).toBe(5);
    expect(certId.bytes).toEqual(
      der.sequence(der.explicit(4, certificate.issuer.der), der.integer(certificate.serial)),
    );
    expect([willBeRevokedAt.bytes, badSinceDate.bytes]).toEqual([revokedAt!, since].map(der.generalizedTime));
    expect(revocationDetailsIn(readExtensions(crlDetails))).toEqual({
      reason: 'affiliationChanged',
      invalidityDate: since,
    });
    await expectSigned(rann, await gateway.caFile('legacy'));
  });

  it('gets it the way the request came, by mail or as a file', async () => {
    const request = async () =>
      work.read((await work.csr({ password: (await gateway.token({ profile: 'mailtrust' })).secret })).path);
    const user = new MailUser(gateway);
    await user.sendRequest(await request());
    await user.nextMail();
    renameSync(work.write(await request()), work.path('data/spool/in/erika.p10'));
    await vi.waitUntil(
      () => readdirSync(work.path('data/spool/out')).some((name) => name.startsWith('erika')),
      PATIENCE,
    );
    const serialBy = async (transport: string) =>
      (
        await gateway.sql(
          'SELECT serial FROM certificates c JOIN requests r ON r.id = request_id WHERE transport = $1',
          [transport],
        )
      )[0].serial;
    const [mailed, filed] = [await serialBy('mail'), await serialBy('file')];
    for (const serial of [mailed, filed]) await revoke(serial, 'certificateHold');

    const attached = async () =>
      (await user.inbox())
        .flatMap((mail) => mail.attachments)
        .find(({ filename }) => filename?.includes('rann'));
    expect(
      about(mailed, 'rann', [readAnswer((await vi.waitUntil(attached, PATIENCE)).content)]),
    ).toHaveLength(1);
    await drained();
    expect((await user.inbox()).map(({ subject }) => subject)).toEqual([
      'The answer to your certificate request',
      'Your certificate is on hold',
    ]);
    const file = work.path('data/spool/out/erika.rann.pki');
    await vi.waitUntil(() => existsSync(file), PATIENCE);
    expect(about(filed, 'rann', [readAnswer(work.read(file))])).toHaveLength(1);
  });

  it('gets none for its own wish or for what it never confirmed, nor does any other holder', async () => {
    const user = new MailUser(gateway);
    const mailbox = user.address;
    await revoke((await issue('mailtrust', { mailbox, confirmation: 'explicit' })).serial, 'superseded');
    await revoke((await issue('legacy', { mailbox })).serial, 'superseded');
    const own = await issue('mailtrust', { mailbox });
    const key = work.write(own.privateKey!);
    const args = ['-cert', work.write(own.certificate), '-key', key, '-oldcert', work.write(own.certificate)];
    await new OpenSslCmp(gateway, { issuer: 'legacy' }).run('rr', ...args);
    expect((await gateway.certificate(own.serial)).status).toBe('revoked');
    await drained();
    expect((await user.inbox()).flatMap((mail) => mail.attachments)).toEqual([]);
  });
});

it('a new key is announced by the CA itself under the old one, in the form of each version', async () => {
  const oldRoot = await gateway.caFile();
  const { oldWithNew, newWithOld, newWithNew } = await gateway.get(KeyUpdates).rekey('test', 'default');
  const ckuann = await vi.waitUntil(() => posted.find(({ type }) => type === 'ckuann'), PATIENCE);
  expect(ckuann.content.bytes).toEqual(der.sequence(oldWithNew, newWithOld, newWithNew));
  expect(ckuann.header.sender.name!.der).toEqual(decodeCertificate(newWithNew).subject.der);
  await expectSigned(ckuann, oldRoot);
  expect(readAnswer(await operator.nextAnswer()).content.bytes).toEqual(ckuann.content.bytes);

  const file = await vi.waitUntil(
    () => readdirSync(work.folder).find((name) => name.endsWith('.ckuann.pki')),
    PATIENCE,
  );
  const modern = readAnswer(work.read(work.path(file)));
  expect([modern.header.pvno, modern.content.bytes]).toEqual([
    3,
    der.explicit(0, der.sequence(newWithNew, der.explicit(0, newWithOld), der.explicit(1, oldWithNew))),
  ]);
});
