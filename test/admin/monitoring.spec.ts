import { randomBytes } from 'node:crypto';
import pg from 'pg';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Dispatcher } from '#dispatch/dispatcher.js';
import { Approvals } from '#enrollment/issuance/approvals.js';
import { Recorder } from '#modules/admin/timeline/recorder.js';
import { Timelines } from '#modules/admin/timeline/timelines.js';
import * as der from '#pki/asn1/der.js';
import { CrmfControl } from '#pki/crmf/crmf.js';
import { DAY, SECOND } from '#runtime/clock.js';
import { newId } from '#runtime/ids.js';
import { Log } from '#runtime/log.js';
import { CmcClient, fullRequest, newKey, nonce, tcr } from '../support/cmc-messages.js';
import { ir, typeAndValue } from '../support/cmp-messages.js';
import { MailUser } from '../support/mail.js';
import { OpenSslCmp } from '../support/openssl-cmp.js';
import { useGateway } from '../support/test-gateway.js';
import { addFailedDelivery, ApiClient, enroll, submit } from './support.js';

const gateway = useGateway({ ENROLLGATE_ADMIN_MESSAGE_SPACE: '1MiB', ENROLLGATE_LOG_LEVEL: 'silent' });
const list = (status?) => gateway.get(Timelines).list({ status }, { limit: 1000 });
const latest = async () => gateway.get(Timelines).get((await list())[0].id);
const junkFrom = (peer: string, bytes: Buffer) =>
  gateway.get(Dispatcher).dispatch(bytes, { exchangeId: newId(), transport: 'http', peer });

describe('a timeline', () => {
  it("has the messages of OpenSSL's transaction in order, decoded, with its request", async () => {
    const { serial } = await new OpenSslCmp(gateway).enroll('router');
    const timeline = await latest();
    const types = timeline.exchanges.flatMap(({ message, reply }) => [message!.type, reply!.type]);
    expect(types.map((type) => /\((\w+)\)/.exec(type)![1].toLowerCase())).toEqual([
      'ir',
      'ip',
      'certconf',
      'pkiconf',
    ]);
    expect(timeline.exchanges[0].message!.requests).toMatchObject([
      { subject: 'CN=router', possession: 'valid' },
    ]);
    expect(timeline.requests).toMatchObject([{ serial }]);
    expect(await gateway.get(Timelines).get(timeline.id.toUpperCase())).toEqual(timeline);
  });

  it('gives the reason for a refusal, whether or not it became a request', async () => {
    const token = await gateway.token({ subject: 'CN=only' });
    await gateway.post('/cmp', await ir({ token }, { subject: 'CN=other' }));
    expect(await latest()).toMatchObject({
      exchanges: [{ status: 'refused' }],
      requests: [{ reason: 'name-not-allowed' }],
    });
    await gateway.post('/cmp', await ir({ token: { ...token, secret: 'wrong' } }));
    expect(await latest()).toMatchObject({
      exchanges: [
        { status: 'refused', summary: expect.stringMatching(/secret/), message: { protocol: 'cmp' } },
      ],
      requests: [],
    });
  });

  it('goes on with the late answer to a mail', async () => {
    const user = new MailUser(gateway);
    await user.sendRequest((await gateway.work.csr()).pem);
    await user.nextMail();
    const [{ id, exchangeId }] = await gateway.pending();
    await gateway.approve(id);
    await user.nextMail();
    expect(await gateway.get(Timelines).get(exchangeId)).toMatchObject({
      exchanges: [
        { status: 'pending', transport: 'mail' },
        { status: 'done', isLateAnswer: true },
      ],
      requests: [{ id, status: 'issued' }],
    });
  });

  it('shows and stores no secret that a message holds', async () => {
    const { secret } = await gateway.token();
    const { path } = await gateway.work.csr({ password: secret });
    const binary = gateway.work.fresh('der');
    await gateway.work.openssl('req', '-in', path, '-outform', 'DER', '-out', binary);
    expect(gateway.work.read(binary).includes(secret)).toBe(true);
    await gateway.post('/enroll', gateway.work.read(binary));

    const timeline = await latest();
    expect(timeline.exchanges[0].message!.requests[0].controls.join()).toContain('challengePassword');
    expect(JSON.stringify([timeline, await gateway.sql('SELECT * FROM exchanges')])).not.toContain(secret);
    const batches = await gateway.sql('SELECT sealed FROM exchange_batches');
    expect(Buffer.concat(batches.map(({ sealed }) => sealed)).includes(secret)).toBe(false);
  });

  it.each<[string, (secret: string) => Promise<Buffer>, string]>([
    [
      'a regToken, an authenticator and regInfo of CRMF',
      (secret) => {
        const controls = [CrmfControl.regToken, CrmfControl.authenticator].map((type) =>
          typeAndValue(type, der.utf8String(secret)),
        );
        const regInfo = [typeAndValue(CrmfControl.utf8Pairs, der.utf8String(`room?12%PIN?x${secret}%`))];
        return ir({}, { controls, regInfo });
      },
      '["room","12"]',
    ],
    [
      'regInfo of CMC',
      async (secret) => {
        const [key, info] = [
          newKey(),
          der.octetString(Buffer.from(`shipping=dock&challengePassword=${secret}`)),
        ];
        return fullRequest(
          { controls: [['regInfo', info], nonce()], requests: [await tcr(1, key)] },
          { key },
        );
      },
      '["shipping","dock"]',
    ],
    [
      'a revocation request of CMC',
      async (secret) => {
        const { certificate } = await new CmcClient(gateway).holder('CN=lost', { revocationSecret: secret });
        const { issuer, serial } = certificate;
        const request = der.sequence(
          issuer.der,
          der.integer(serial),
          der.enumerated(1),
          der.octetString(Buffer.from(secret)),
        );
        return fullRequest({ controls: [['revokeRequest', request], nonce()] });
      },
      '"status":"revoked"',
    ],
  ])('shows and stores no secret from %s', async (_, build, expected) => {
    const { secret } = await gateway.token();
    await gateway.post('/enroll', await build(secret));
    const stored = await gateway.sql('SELECT t::text FROM requests t UNION ALL SELECT t::text FROM audit t');
    const shown = JSON.stringify([await latest(), stored]);
    for (const { id } of await gateway.pending()) await gateway.get(Approvals).reject('test', id);
    expect(shown).toContain(expected);
    for (const form of [secret, Buffer.from(secret).toString('hex')]) expect(shown).not.toContain(form);
  });

  it('keeps both ends of a long transaction', async () => {
    const message = await ir({ token: await gateway.token() });
    for (let count = 0; count < 33; count++) await gateway.post('/cmp', message);
    const { exchanges, omitted } = await latest();
    expect([exchanges.length, omitted]).toEqual([30, 3]);
  });
});

describe('the log', () => {
  it('gives the messages of a transaction one id, which leads to its timeline', async () => {
    const info = vi.spyOn(gateway.get(Log), 'info');
    onTestFinished(() => info.mockRestore());
    await new OpenSslCmp(gateway).enroll('logged');
    const { id, exchanges } = await latest();
    expect(exchanges).toHaveLength(2);
    expect(info.mock.calls.map(([, fields]) => fields).filter((fields) => fields?.transport)).toMatchObject(
      exchanges.map((exchange) => ({ transaction: id, exchange: exchange.id })),
    );
  });

  it("is JSON, and on a terminal one readable line that a client's text cannot break", async () => {
    const { isTTY } = process.stderr;
    const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
    for (const isTerminal of [false, true]) {
      process.stderr.isTTY = isTerminal;
      new Log('info').warn('a\n\u001b[2Jb', { peer: 'c\u009bd', ms: 3 });
      await new Promise((resolve) => process.nextTick(resolve));
    }
    const [json, readable] = write.mock.calls.map(([line]) => String(line));
    write.mockRestore();
    process.stderr.isTTY = isTTY;
    expect(JSON.parse(json)).toMatchObject({ level: 'warn', msg: 'a\n\u001b[2Jb', ms: 3 });
    expect(readable.replace(/^\d\d:\d\d:\d\d\.\d{3}/, 'TIME')).toBe(
      'TIME warn  a\\0A\\1B[2Jb peer="c\\C2\\9Bd" ms=3\n',
    );
  });
});

describe('what is kept', () => {
  it('includes what came just before a stop', async () => {
    const serial = await enroll(gateway);
    await gateway.restart();
    expect((await latest()).requests).toMatchObject([{ serial }]);
  });

  it('leaves out the bytes of a large message', async () => {
    await junkFrom('192.0.2.1', randomBytes(70_000));
    expect((await latest()).exchanges).toMatchObject([{ status: 'refused', message: null }]);
  });

  it('is limited for one address that is refused', async () => {
    await Promise.all(Array.from({ length: 130 }, () => junkFrom('192.0.2.2', Buffer.from('junk'))));
    expect((await list('refused')).filter(({ peer }) => peer === '192.0.2.2')).toHaveLength(120);
  });

  it('stays within its space under a flood of refusals, which pushes out no enrollment', async () => {
    const done = await list('done');
    const peers = Array.from({ length: 250 }, (_, host) => `198.51.100.${host}`);
    for (const [index, peer] of peers.entries()) {
      await junkFrom(peer, randomBytes(5000));
      if (index % 10 === 9) await gateway.get(Recorder).flush();
    }
    const [{ bytes }] = await gateway.sql('SELECT sum(length(sealed)) AS bytes FROM exchange_batches');
    expect(bytes).toBeLessThan(2 ** 20);
    // A fifth of the space holds some forty of them, and they leave by the batch.
    const kept = (await list('refused')).map(({ peer }) => peer);
    expect(kept).toEqual(peers.slice(-kept.length).reverse());
    expect(Math.abs(kept.length - 35)).toBeLessThan(10);
    expect(await list('done')).toEqual(done);
  });

  it('expires', async () => {
    gateway.clock.offset = 14 * DAY;
    await gateway.get(Recorder).expire();
    expect([await list(), await gateway.sql('SELECT id FROM exchange_batches')]).toEqual([[], []]);
  });
});

describe('metrics', () => {
  async function scrape() {
    const text: string = await new ApiClient(gateway).get('/metrics');
    return Object.fromEntries(
      [...text.matchAll(/^enrollgate_(\S+) (\S+)$/gm)].map(([, name, value]) => [name, Number(value)]),
    );
  }

  it('count requests and queues, and tell the time to expiry', async () => {
    gateway.clock.offset = 0;
    await gateway.restart();
    await Promise.all([enroll(gateway), enroll(gateway), submit(gateway), addFailedDelivery(gateway)]);
    await gateway.post('/enroll', 'junk');
    await gateway.crlText();
    const metrics = await scrape();
    expect(metrics).toMatchObject({
      'requests_total{protocol="cmp",transport="http",outcome="done"}': 2,
      'requests_total{protocol="cmc",transport="http",outcome="pending"}': 1,
      'requests_total{protocol="unknown",transport="http",outcome="refused"}': 1,
      'request_duration_seconds_count{protocol="cmp",transport="http"}': 2,
      'open_requests{status="pending"}': 1,
      'open_requests{status="approved"}': 0,
      'deliveries{channel="retired",state="given-up"}': 1,
      database_up: 1,
    });
    const days = (name: string) => Math.round((metrics[name] * SECOND) / DAY);
    expect(days('crl_expiry_seconds{issuer="default",generation="1"}')).toBe(7);
    expect(days('ca_expiry_seconds{issuer="default"}')).toBe(20 * 365);
  });

  it('are still served when the database is away', async () => {
    const url = new URL(gateway.env.ENROLLGATE_DATABASE_URL);
    const name = url.pathname.slice(1);
    url.pathname = '/postgres';
    const client = new pg.Client(url.href);
    await client.connect();
    await client.query(`DROP DATABASE ${name} WITH (FORCE)`);
    await client.end();
    const metrics = await scrape();
    expect(metrics).toMatchObject({
      database_up: 0,
      'requests_total{protocol="cmp",transport="http",outcome="done"}': 2,
    });
    expect(Object.keys(metrics).join()).not.toContain('open_requests');
  });
});
