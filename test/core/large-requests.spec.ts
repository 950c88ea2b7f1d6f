import { randomBytes } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { Approvals } from '#enrollment/issuance/approvals.js';
import { Requests } from '#enrollment/requests.js';
import { ReportCounts } from '#modules/admin/report/counts.js';
import { Recorder } from '#modules/admin/timeline/recorder.js';
import * as der from '#pki/asn1/der.js';
import { CrmfControl, encodeCertId } from '#pki/crmf/crmf.js';
import { publicKeyOf } from '#pki/crypto/public-key.js';
import { extendedKeyUsage, subjectAltName } from '#pki/x509/extension-builder.js';
import { parseGeneralName } from '#pki/x509/general-name.js';
import { parseName } from '#pki/x509/name-parser.js';
import { MINUTE } from '#runtime/clock.js';
import { crm, fullRequest, newKey, pkcs10, readAnswer } from '../support/cmc-messages.js';
import {
  cmpMessage,
  generalName,
  IMPLICIT_CONFIRM,
  ir,
  newSigner,
  readAnswer as readCmpAnswer,
  request,
  sendCmp,
} from '../support/cmp-messages.js';
import { MailUser, PATIENCE } from '../support/mail.js';
import { pemRequest } from '../support/pem-messages.js';
import { frame, SocketClient } from '../support/socket-client.js';
import { SpoolUser } from '../support/spool-user.js';
import { useGateway, type TestGateway } from '../support/test-gateway.js';

/** The database cannot compress it. */
const noise = (length: number) => randomBytes(length / 2).toString('hex');
const many = <Item>(length: number, make: (index: number) => Item) =>
  Array.from({ length }, (_, index) => make(index));
const withNames = (names: string[]) => [subjectAltName(names.map(parseGeneralName), false)];
const hosts = (count: number) => withNames(many(count, () => `${noise(60)}.example.com`));
const ballast = (size: number) => [
  { id: '1.2.3', critical: false, value: der.octetString(randomBytes(size)) },
];
const LONG_NAME = `CN=${noise(60_000)}`;

/** The bytes in all tables, once nothing is left to deliver. */
async function stored(gateway: TestGateway) {
  await expect.poll(() => gateway.sql('SELECT id FROM deliveries'), PATIENCE).toEqual([]);
  await gateway.get(Recorder).flush();
  await gateway.get(ReportCounts).catchUp();
  const tables = await gateway.sql(`SELECT tablename FROM pg_tables WHERE schemaname = 'public'`);
  const sizes = tables.map(({ tablename }) => `SELECT pg_column_size(t.*) AS size FROM ${tablename} t`);
  return (await gateway.sql(`SELECT sum(size) AS size FROM (${sizes.join(' UNION ALL ')}) sizes`))[0].size;
}

describe('a large request', () => {
  const gateway = useGateway();
  const send = (message) => sendCmp(gateway, message);
  const TOO_LONG = /The subject has 600\d\d bytes, more than the limit of 4096 bytes\./;

  it.each([
    ['PKCS#10', () => pkcs10(newKey(), { subject: LONG_NAME })],
    ['CMP', () => ir({}, { subject: LONG_NAME })],
    ['PEM', () => pemRequest(LONG_NAME)],
    [
      'CMC',
      async (key = newKey()) =>
        fullRequest({ requests: [await crm(1, key, { subject: LONG_NAME })] }, { key }),
    ],
  ])('with a 60 kB common name is refused in %s', async (_, build) => {
    expect(String((await gateway.post('/enroll', await build())).body)).toMatch(TOO_LONG);
  });

  it('is refused by mail, file and socket too', async () => {
    const message = await pkcs10(newKey(), { subject: LONG_NAME });
    const [user, spool] = [new MailUser(gateway), new SpoolUser(gateway)];
    await user.sendRequest(message);
    spool.drop('long.p10', message);
    const answers = [
      await new SocketClient(gateway.address('Socket')).finish(message),
      await user.nextAnswer(),
      await spool.read('out/long.crp'),
    ];
    for (const answer of answers) expect(readAnswer(answer).statuses[0].text).toMatch(TOO_LONG);
  });

  it.each([
    ['1000 alternative names', (over: number) => ({ extensions: hosts(1000 + over) })],
    [
      '4096 bytes',
      (over: number) => ({ extensions: withNames(['uri:https://example.com/'.padEnd(4096 + over, 'a')]) }),
    ],
    ['100 attributes', (over: number) => ({ subject: many(100 + over, (index) => `OU=${index}`).join() })],
    [
      '131072 bytes of alternative names',
      (over: number) => ({
        extensions: withNames(
          many(64, (index) => `uri:https://example.com/${index}/`.padEnd(2048 + (index ? 0 : over), 'a')),
        ),
      }),
    ],
    ['65536 bytes of extensions', (over: number) => ({ extensions: ballast(65_527 + over) })],
    [
      '100 key purposes',
      (over: number) => ({ extensions: [extendedKeyUsage(many(100 + over, () => '1.3.6.1.5.5.7.3.2'))] }),
    ],
    [
      '100 extensions',
      (over: number) => ({
        extensions: many(100 + over, (index) => ({ id: `1.2.${index}`, critical: false, value: der.NULL })),
      }),
    ],
  ])('passes with %s, and no more', async (limit, asking) => {
    const token = await gateway.token();
    expect((await send(ir({ token }, asking(1)))).text).toContain(`more than the limit of ${limit}.`);
    expect((await send(ir({ token }, asking(0)))).certificate).toBeDefined();
  });

  const template = (subject: string) =>
    der.sequence(der.sequence(der.sequence(der.explicit(5, parseName(subject).der))));
  const regInfo = [
    der.sequence(
      der.oid('1.3.6.1.5.5.7.5.2.1'),
      der.utf8String(many(60, () => `a?${noise(1000)}%`).join('')),
    ),
  ];

  const recovery = {
    ...{ publicKey: null, proof: () => undefined, regInfo },
    controls: [
      der.sequence(
        der.oid(CrmfControl.oldCertId),
        encodeCertId({ issuer: parseName(LONG_NAME), serial: 1n }),
      ),
      der.sequence(der.oid(CrmfControl.protocolEncrKey), publicKeyOf(newKey()).der),
    ],
  };

  it.each([
    ['a long subject', () => pkcs10(newKey(), { subject: `CN=${noise(200_000)}` })],
    ['many names', () => pkcs10(newKey(), { extensions: hosts(5000) })],
    ['a size that the timeline keeps of others', () => pkcs10(newKey(), { subject: LONG_NAME })],
    ['a long issuer and notes', () => ir({}, { issuer: LONG_NAME, regInfo, proof: () => undefined })],
    ['a recovery', async () => request('krr', { token: await gateway.token() }, recovery)],
    ['a revocation', () => cmpMessage('rr', template(LONG_NAME), { transactionId: randomBytes(128) })],
    [
      'a wrong MAC',
      () => ir({ token: { ref: noise(60_000), secret: 'a' }, recipient: generalName(LONG_NAME) }),
    ],
  ])('leaves a few kB when it is refused: %s', async (_, build) => {
    const message = await build();
    const before = await stored(gateway);
    await gateway.post('/enroll', message);
    const [{ action }] = await gateway.sql('SELECT action FROM audit ORDER BY id DESC LIMIT 1');
    expect(action).toMatch(/\.refused$/);
    expect((await stored(gateway)) - before).toBeLessThan(8000);
  });

  const long = randomBytes(200_000);
  const unproven = { proof: () => undefined };
  const withControl = async (name: 'senderNonce' | 'dataReturn', signer = newKey(), key = signer) =>
    fullRequest(
      {
        requests: [await crm(1, key)],
        controls: many(name === 'dataReturn' ? 50 : 1, () => [
          name,
          der.octetString(long.subarray(0, name === 'dataReturn' ? 4000 : undefined)),
        ]),
      },
      { key: signer },
    );

  it.each([
    ['senderNonce', () => ir({ senderNonce: long }, unproven)],
    [
      'senderNonce under a token',
      async () => ir({ senderNonce: long, token: await gateway.token() }, unproven),
    ],
    ['sender', () => ir({ sender: LONG_NAME }, unproven)],
    ['transactionID', () => ir({ transactionId: long })],
    [
      'issuer to revoke under',
      () =>
        cmpMessage(
          'rr',
          der.sequence(
            der.sequence(
              der.sequence(der.implicit(1, der.integer(1)), der.explicit(3, parseName(LONG_NAME).der)),
            ),
          ),
        ),
    ],
    ['CMC senderNonce', () => withControl('senderNonce')],
    ['CMC dataReturn', () => withControl('dataReturn')],
    ['CMC dataReturn under a wrong signature', () => withControl('dataReturn', newKey(), newKey())],
  ])('does not get its long %s back', async (_, build) => {
    expect((await gateway.post('/enroll', await build())).body.length).toBeLessThan(8000);
  });

  it('is stored once while it waits, and leaves a few kB when it is rejected', async () => {
    const message = await ir(
      { senderNonce: randomBytes(540_000) },
      { issuer: LONG_NAME, regInfo, extensions: [...hosts(1000), ...ballast(60_000)] },
    );
    const user = new MailUser(gateway);
    const before = await stored(gateway);
    await user.sendRequest(message);
    await user.nextMail(/pending/);
    expect((await stored(gateway)) - before).toBeLessThan(3.5 * message.length);

    const [{ id, names }] = await gateway.pending();
    expect(names).toHaveLength(1000);
    await gateway.get(Approvals).reject('test', id, 'too large');
    expect((await user.nextMail(/refused/)).text).toContain('too large');
    expect((await stored(gateway)) - before).toBeLessThan(10_000);
    expect(await gateway.get(Requests).show(id)).toMatchObject({
      subject: 'CN=device',
      names: [...names.slice(0, 4), 'and 996 more'],
      replyTo: user.address,
    });
  });
});

describe('what was admitted under wider limits', () => {
  const gateway = useGateway({
    ENROLLGATE_LIMITS_NAME_SIZE: '1MiB',
    ENROLLGATE_LIMITS_ALTERNATIVE_NAMES: '2000',
  });

  it('is still approved, collected and revoked', async () => {
    const signer = newSigner();
    const subject = `DC=${noise(5000)}`;
    const message = await ir(
      { generalInfo: [IMPLICIT_CONFIRM] },
      { signer, subject, extensions: hosts(1001) },
    );
    expect((await sendCmp(gateway, message)).status).toBe(3);
    delete gateway.env.ENROLLGATE_LIMITS_NAME_SIZE;
    delete gateway.env.ENROLLGATE_LIMITS_ALTERNATIVE_NAMES;
    await gateway.restart();

    await gateway.approve((await gateway.pending())[0].id);
    const { certificate } = await sendCmp(gateway, message);
    const target = der.sequence(
      der.implicit(1, der.integer(certificate.serial)),
      der.explicit(5, certificate.subject.der),
    );
    const signed = { signer, sender: subject, extraCerts: [certificate.der] };
    expect(
      (await sendCmp(gateway, cmpMessage('rr', der.sequence(der.sequence(target)), signed))).status,
    ).toBe(0);
  });
});

describe('a file of many anonymous requests', () => {
  const gateway = useGateway({ ENROLLGATE_LIMITS_MESSAGE_SIZE: '32KiB' });

  it('is not stored with each of them', async () => {
    const spool = new SpoolUser(gateway);
    spool.drop('many.pki', await ir({}, ...many(100, (id) => ({ id }))));
    const { responses } = readCmpAnswer(await spool.read('out/many.pki'));
    expect(responses[0].status).toBe(3);
    expect(responses[99].text).toContain('limit of 524288 bytes while they wait');
    const [{ size }] = await gateway.sql('SELECT sum(length(sealed)) AS size FROM requests');
    expect(size).toBeLessThan(524_288);
  });

  it('is told apart from one request that is too large by itself', async () => {
    const attribute = (index: number) =>
      der.sequence(der.oid('2.5.4.3'), der.utf8String(String(index).padEnd(3990, '\x01')));
    const names = many(8, (index) => der.explicit(4, der.sequence(der.setOf([attribute(index)]))));
    const extensions = [{ id: '2.5.29.17', critical: false, value: der.sequenceOf(names) }];
    const { body } = await gateway.post('/enroll', await pkcs10(newKey(), { extensions }));
    expect(readAnswer(body).statuses[0].text).toBe(
      'The request would take more than the limit of 524288 bytes while it waits.',
    );
  });
});

describe('a flood', () => {
  const gateway = useGateway({
    ENROLLGATE_LIMITS_FAILED_AUTHENTICATIONS: '1',
    ENROLLGATE_LIMITS_WAITING_SIZE: '100KiB',
  });
  const send = (message) => sendCmp(gateway, message);
  const refusals = async () => {
    const [{ count }] = await gateway.sql(
      `SELECT (SELECT count(*) FROM requests WHERE status = 'refused') + count(*) AS count FROM audit WHERE action LIKE '%.refused'`,
    );
    return count;
  };

  it('of waiting requests ends at the limit in bytes, for strangers and for each credential', async () => {
    await gateway.profile({ name: 'approved', approvals: 1 });
    const token = await gateway.token({ profile: 'approved', uses: 10 });
    for (const sender of [{}, { token }]) {
      const large = () => send(ir(sender, { extensions: ballast(30_000) }));
      const answers = await Promise.all(many(3, large));
      expect(answers.map(({ status }) => status).sort()).toEqual([2, 3, 3]);
      expect((await large()).text).toContain('limit of 102400 bytes');
      expect((await send(ir(sender))).status).toBe(3);
    }
  });

  it.each([
    [
      'of revocations',
      () => cmpMessage('rr', der.sequence(der.sequence(der.sequence(der.implicit(1, der.integer(1)))))),
      'badCertId',
    ],
    ['by policy', () => ir({}, { proof: () => undefined }), 'badPOP'],
    ['by a full queue', () => ir({}, { extensions: ballast(60_000) }), 'systemUnavail'],
  ])(
    'of anonymous refusals %s is answered, but not stored, and locks nobody out',
    async (_, build, failure) => {
      gateway.clock.offset += MINUTE;
      const before = await refusals();
      for (let sent = 0; sent < 13; sent++) expect((await send(build())).failures).toEqual([failure]);
      expect(await refusals()).toBe(before + 2 * 10);

      const token = await gateway.token();
      await send(ir({ token }, { proof: () => undefined }));
      expect(await refusals()).toBe(before + 2 * 11);
      expect((await send(ir({ token }))).status).toBe(0);
    },
  );

  it('of repeats in other wrappings gets polling references only up to that limit', async () => {
    const message = await ir({});
    const typeOfAnswer = async (padding: number) => {
      const padded = Buffer.concat([message], message.length + padding);
      return (await gateway.post('/cmp', frame([0], padded))).body[4];
    };
    expect([await typeOfAnswer(50_000), await typeOfAnswer(50_001)]).toEqual([1, 5]);
  });

  it('of anonymous requests that are withdrawn at once is told to try later', async () => {
    const giveUp = der.sequence(der.sequence(der.integer(2)));
    for (let sent = 0; sent < 10; sent++) await send(cmpMessage('error', giveUp, (await send(ir({}))).next));
    expect((await send(ir({}))).text).toContain('limit of 10 abandoned anonymous requests');
    expect((await send(ir({ token: await gateway.token({ profile: 'approved' }) }))).status).toBe(3);
    gateway.clock.offset += MINUTE;
    expect((await send(ir({}))).status).toBe(3);
  });
});
