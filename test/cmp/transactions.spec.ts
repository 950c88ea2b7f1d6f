// Confirmation, transaction ids, nonces and polling, with messages built field by field.
import { randomBytes } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { parseName } from '#pki/x509/name-parser.js';
import { formatSerial } from '#pki/x509/serial.js';
import { certDetails, cmpClient } from '../support/cmp-client.js';
import { certStatus, cmpMessage, IMPLICIT_CONFIRM, ir, sendCmp } from '../support/cmp-messages.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const send = (message, path?) => sendCmp(gateway, message, path);
const statusOf = async (certificate) => (await gateway.certificate(formatSerial(certificate.serial))).status;
const certConf = (options, ...statuses) => send(cmpMessage('certConf', der.sequenceOf(statuses), options));
const pollReq = (options, id = 0) =>
  send(cmpMessage('pollReq', der.sequence(der.sequence(der.integer(id))), options));

async function unconfirmed() {
  const token = await gateway.token();
  const { next, certificate, header } = await send(ir({ token }));
  return { token, header, certificate, next: { token, ...next } };
}

describe('confirmation', () => {
  it('states confirmWaitTime, and takes the same certConf twice', async () => {
    const { next, certificate, header } = await unconfirmed();
    const waitTime = header.generalInfo
      .find(({ type }) => type === '1.3.6.1.5.5.7.4.14')
      .value.time('confirmWaitTime');
    expect((waitTime.getTime() - Date.now()) / 60_000).toBeCloseTo(10, 0);
    for (let round = 0; round < 2; round++)
      expect((await certConf(next, certStatus(certificate.der))).type).toBe('pkiconf');
    expect(await statusOf(certificate)).toBe('active');
    expect((await certConf(next, certStatus(certificate.der, 0, 2))).failures).toEqual(['certConfirmed']);
  });

  it.each([
    ['no recipNonce', async () => ({ recipNonce: undefined }), 'badRecipientNonce'],
    ['a random recipNonce', async () => ({ recipNonce: randomBytes(16) }), 'badRecipientNonce'],
    [
      "another transaction's recipNonce",
      async () => ({ recipNonce: (await unconfirmed()).next.recipNonce }),
      'badRecipientNonce',
    ],
    ['another transactionID', async () => ({ transactionId: randomBytes(16) }), 'badRequest'],
    ['another token', async () => ({ token: await gateway.token() }), 'badRequest'],
    ['no protection', async () => ({ token: undefined }), 'badRequest'],
  ])('is refused with %s, whether it accepts or rejects', async (_, change, failure) => {
    const { next, certificate } = await unconfirmed();
    const options = { ...next, ...(await change()) };
    expect((await certConf(options, certStatus(certificate.der))).failures).toEqual([failure]);
    expect((await certConf(options)).failures).toEqual([failure]);
    expect(await statusOf(certificate)).toBe('unconfirmed');
  });

  it('is refused with a wrong certHash', async () => {
    const { next, certificate } = await unconfirmed();
    expect((await certConf(next, certStatus(randomBytes(9)))).failures).toEqual(['badCertId']);
    expect(await statusOf(certificate)).toBe('unconfirmed');
  });

  it('rejects what it leaves out', async () => {
    const token = await gateway.token({ uses: 2 });
    const { next, responses } = await send(ir({ token }, { id: 0 }, { id: 1 }));
    await certConf({ token, ...next }, certStatus(responses[1].certificate.der, 1));
    expect([await statusOf(responses[0].certificate), await statusOf(responses[1].certificate)]).toEqual([
      'revoked',
      'active',
    ]);
  });

  it.each([0, -1])('of a p10cr may say certReqId %i', async (id) => {
    const token = await gateway.token();
    const { path } = await gateway.work.csr({ args: ['-outform', 'DER'] });
    const { next, certificate } = await send(cmpMessage('p10cr', gateway.work.read(path), { token }));
    await certConf({ token, ...next }, certStatus(certificate.der, id));
    expect(await statusOf(certificate)).toBe('active');
  });

  it("is replaced by the client's error message, which revokes", async () => {
    const { next, certificate } = await unconfirmed();
    expect((await send(cmpMessage('error', der.sequence(der.sequence(der.integer(2))), next))).type).toBe(
      'pkiconf',
    );
    expect(await statusOf(certificate)).toBe('revoked');
  });
});

describe('transactions', () => {
  it('refuses another message under a live id, and frees the id afterwards', async () => {
    const { next, certificate } = await unconfirmed();
    const rival = await ir({ token: await gateway.token(), transactionId: next.transactionId });
    expect(await send(rival)).toMatchObject({ type: 'error', failures: ['transactionIdInUse'] });
    await certConf(next, certStatus(certificate.der));
    expect((await send(rival)).status).toBe(0);
  });

  it('gives a repeat the same certificate, also when the repeats race', async () => {
    const token = await gateway.token({ uses: 10 });
    const message = await ir({ token, generalInfo: [IMPLICIT_CONFIRM] });
    const answers = [
      ...(await Promise.all(Array.from({ length: 8 }, () => send(message)))),
      await send(message),
    ];
    expect(new Set(answers.map(({ certificate }) => certificate.serial)).size).toBe(1);
    expect(await gateway.sql('SELECT used FROM tokens WHERE id = $1', [token.id])).toEqual([{ used: 1 }]);
  });

  it('does not take a message for the repeat of its copy that someone else signed first', async () => {
    const { enroll } = cmpClient(gateway);
    const [owner, twin] = [await enroll('CN=twin'), await enroll('CN=twin')];
    const copy = await ir({ ...owner.signed, generalInfo: [IMPLICIT_CONFIRM] }, { subject: 'CN=twin' });
    const [header, body] = Asn1.parse(copy, 'message').children.map(({ bytes }) => bytes);
    const signature = await twin.signed.signer.sign(der.sequence(header, body));
    const certificates = der.explicit(1, der.sequence(twin.certificate.der));
    const first = await send(
      der.sequence(header, body, der.explicit(0, der.bitString(signature)), certificates),
    );
    expect(first.status).toBe(0);
    await send(copy);
    const sql = 'SELECT 1 FROM requests WHERE transaction_id LIKE $1';
    expect(await gateway.sql(sql, [`%${first.header.transactionId.toString('hex')}`])).toHaveLength(2);
  });

  it('keeps refusing a replayed rr whose description has since come to fit one certificate', async () => {
    const { enroll, rr } = cmpClient(gateway);
    const [holder, other] = [await enroll('CN=double'), await enroll('CN=double')];
    const bySubject = der.sequence(der.sequence(der.sequence(der.explicit(5, parseName('CN=double').der))));
    const message = await cmpMessage('rr', bySubject, holder.signed);
    await send(message);
    await rr(other.signed, certDetails(other.certificate));
    await send(message);
    expect([await statusOf(holder.certificate), await statusOf(other.certificate)]).toEqual([
      'active',
      'revoked',
    ]);
    await send(cmpMessage('rr', bySubject, holder.signed));
    expect(await statusOf(holder.certificate)).toBe('revoked');
  });

  it('gives a one-time token one certificate, however many race for it', async () => {
    const token = await gateway.token();
    const answers = await Promise.all(Array.from({ length: 12 }, () => send(ir({ token }))));
    expect(answers.filter(({ certificate }) => certificate)).toHaveLength(1);
  });

  it('gives the last use to the first request of a message', async () => {
    const { responses } = await send(ir({ token: await gateway.token() }, { id: 7 }, { id: 8 }));
    expect(responses).toMatchObject([
      { id: 7, status: 0 },
      { id: 8, failures: ['notAuthorized'] },
    ]);
  });

  it('makes up an id for a client that sends none', async () => {
    const token = await gateway.token();
    const { next, certificate } = await send(ir({ token, transactionId: null }));
    expect((await certConf({ token, ...next }, certStatus(certificate.der))).type).toBe('pkiconf');
  });

  it('polls across a restart, and only with its own credential', async () => {
    await gateway.profile({ name: 'vetted', approvals: 1 });
    const token = await gateway.token({ profile: 'vetted' });
    const waiting = await send(ir({ token }));
    expect(waiting.status).toBe(3);
    await gateway.restart();
    const polled = await pollReq({ token, ...waiting.next });
    expect(polled.type).toBe('pollRep');
    await gateway.approve((await gateway.pending())[0].id);
    expect((await pollReq({ token: await gateway.token(), ...polled.next })).failures).toEqual([
      'badRequest',
    ]);
    const issued = await pollReq({ token, ...polled.next });
    await certConf({ token, ...issued.next }, certStatus(issued.certificate.der));
    expect(await statusOf(issued.certificate)).toBe('active');
  });
});
