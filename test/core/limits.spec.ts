import { once } from 'node:events';
import { request } from 'node:http';
import { buffer } from 'node:stream/consumers';
import pg from 'pg';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Throttle } from '#enrollment/credentials/throttle.js';
import { encodeAlgorithm } from '#pki/asn1/algorithm-identifier.js';
import * as der from '#pki/asn1/der.js';
import { RSA_ENCRYPTION } from '#pki/crypto/public-key.js';
import { MINUTE } from '#runtime/clock.js';
import { cmpMessage, ir, readAnswer, sendCmp } from '../support/cmp-messages.js';
import { MailUser, PATIENCE } from '../support/mail.js';
import { useServerProcess } from '../support/server-process.js';

const gateway = useServerProcess({
  NODE_OPTIONS: '--max-old-space-size=256',
  ENROLLGATE_LIMITS_ANONYMOUS_WAITING: '3',
});
const send = (message) => sendCmp(gateway, message);

describe('just under a limit passes, and just over it the refusal names the limit', () => {
  it('1 MiB in a message', async () => {
    const message = await ir({ token: await gateway.token() });
    expect((await send(Buffer.concat([message], 2 ** 20))).status).toBe(0);
    const { status, body } = await gateway.post('/cmp', Buffer.concat([message], 2 ** 20 + 1));
    expect([status, readAnswer(body).text]).toEqual([
      413,
      'The message is larger than the limit of 1048576 bytes.',
    ]);
  });

  it('an ASN.1 depth of 64', async () => {
    const token = await gateway.token();
    const nested = (depth: number) => (depth === 1 ? der.NULL : der.sequence(nested(depth - 1)));
    // Message, body, list and entry are four levels.
    const atDepth = (depth: number) =>
      cmpMessage('genm', der.sequence(der.sequence(der.oid('1.2.3'), nested(depth - 4))), { token });
    expect((await send(atDepth(64))).type).toBe('genp');
    expect((await send(atDepth(65))).text).toContain('depth limit of 64');
  });

  it('32 large bodies that are still arriving, which do not keep a small one out', async () => {
    const stalled = Array.from({ length: 32 }, () =>
      request(`${gateway.url}/cmp`, { method: 'POST', headers: { 'content-length': 2 ** 20 } }).on(
        'error',
        () => undefined,
      ),
    );
    onTestFinished(() => stalled.forEach((upload) => upload.destroy()));
    await Promise.all(
      stalled.map((upload) => new Promise((resolve) => upload.write(Buffer.alloc(2 ** 20 - 1), resolve))),
    );
    const message = await ir({ token: await gateway.token() });
    const sendLarge = async () =>
      readAnswer((await gateway.post('/cmp', Buffer.concat([message], 20_000))).body);
    await expect.poll(async () => (await sendLarge()).text, PATIENCE).toContain('limit of 32 large messages');
    expect((await send(message)).status).toBe(0);
    stalled[0].destroy();
    await expect.poll(async () => (await sendLarge()).status, PATIENCE).toBe(0);
  });

  it('10 MiB in a mail', async () => {
    const user = new MailUser(gateway);
    const ofSize = (size: number) => {
      const raw = Buffer.alloc(size, `${'a'.repeat(62)}\r\n`);
      raw.write(`From: ${user.address}\r\nSubject: ${size}\r\n\r\n`);
      raw.write('end\r\n', size - 5);
      return user.send({ raw, envelope: { from: user.address, to: 'enroll@localhost' } });
    };
    await ofSize(10 * 2 ** 20);
    expect((await user.nextMail()).text).toMatch(/no .*request/i);
    await expect(ofSize(10 * 2 ** 20 + 1)).rejects.toThrow(/552.*10485760/);
  });

  it('8 wrapping layers', async () => {
    const ra = await gateway.token({ ra: [] });
    const wrapped = async (layers: number) =>
      layers === 0
        ? ir({ token: ra })
        : cmpMessage('nested', der.sequence(await wrapped(layers - 1)), { token: ra });
    const issued = () => gateway.sql('SELECT used FROM tokens WHERE reference = $1', [ra.ref]);
    expect(String((await send(wrapped(9))).bytes)).toContain('limit of 8');
    expect(await issued()).toEqual([{ used: 0 }]);
    await send(wrapped(8));
    expect(await issued()).toEqual([{ used: 1 }]);
  });

  it('512 messages at once, with each 4 KiB counting as one', async () => {
    const token = await gateway.token({ uses: 100 });
    // 96 KiB of the smallest values is the most memory that a byte can take.
    const ballast = der.sequence(der.oid('1.2.3'), der.sequenceOf(Array(48_500).fill(der.NULL)));
    const message = await ir({ token, generalInfo: [ballast] });
    const blocker = new pg.Client(gateway.env.ENROLLGATE_DATABASE_URL);
    await blocker.connect();
    onTestFinished(() => blocker.end());
    await blocker.query('BEGIN; SELECT FROM audit_head FOR UPDATE');
    const answers = [];
    const sent = Promise.all(Array.from({ length: 40 }, async () => answers.push(await send(message))));
    await expect.poll(() => answers.length, { timeout: 25_000 }).toBe(40 - Math.floor(512 / 24));
    expect(answers.filter(({ text }) => !text.includes('limit of 512 messages'))).toEqual([]);
    await blocker.end();
    await sent;
    expect(answers.at(-1).status).toBe(0);
  });

  it('100 requests in a message', async () => {
    const token = await gateway.token({ uses: 500 });
    const holding = (count: number) => ir({ token }, ...Array.from({ length: count }, (_, id) => ({ id })));
    expect((await send(holding(100))).responses.filter(({ certificate }) => certificate)).toHaveLength(100);
    expect((await send(holding(101))).text).toContain('limit of 100 requests');
  });

  it('300,000 MAC iterations', async () => {
    const token = await gateway.token();
    expect((await send(ir({ token, iterations: 300_001 }))).text).toContain('limit of 300000 iterations');
    expect((await send(ir({ token, iterations: 300_000 }))).status).toBe(0);
  });

  it('a modulus of 16,384 bits', async () => {
    const token = await gateway.token({ ra: [] });
    const vouching = (modulus: bigint) => {
      const key = der.sequence(der.integer(modulus), der.integer(65537));
      return send(
        ir(
          { token },
          {
            publicKey: der.sequence(encodeAlgorithm(RSA_ENCRYPTION, der.NULL), der.bitString(key)),
            proof: () => Buffer.of(0x80, 0),
          },
        ),
      );
    };
    // Products of Mersenne primes, and of a small prime to reach the size.
    const large = [11213n, 4423n, 607n, 127n].reduce(
      (product, exponent) => product * (2n ** exponent - 1n),
      1n,
    );
    expect((await vouching(large * 16411n)).text).toBe(
      'The key has 16385 bits, more than the limit of 16384 bits.',
    );
    expect((await vouching(large * 16381n)).status).toBe(0);
  });

  it('waiting anonymous requests', async () => {
    const answers = await Promise.all(Array.from({ length: 4 }, () => send(ir({}))));
    expect(answers.map(({ status }) => status).sort()).toEqual([2, 3, 3, 3]);
    expect(answers.find(({ status }) => status === 2)).toMatchObject({
      failures: ['systemUnavail'],
      text: expect.stringContaining('limit of 3'),
    });
  });

  it('60 failed authentications a minute, which never lock the token', async () => {
    const token = await gateway.token({ uses: 2 });
    const guess = () => send(ir({ token: { ...token, secret: 'guess' } }));
    for (let failures = 0; failures < 59; failures++) await guess();
    expect((await send(ir({ token }))).status).toBe(0);
    expect((await guess()).failures).toEqual(['badMessageCheck']);
    expect(await send(ir({ token }))).toMatchObject({
      failures: ['systemUnavail'],
      isMaced: false,
      text: expect.stringContaining('limit of 60'),
    });
    const elsewhere = request(`${gateway.url}/cmp`, { method: 'POST', localAddress: '127.0.0.2' });
    const [response] = await once(elsewhere.end(await ir({ token })), 'response');
    expect(readAnswer(await buffer(response)).status).toBe(0);
  });

  it('and a minute later those failures are forgotten', () => {
    const throttle = new Throttle(1, gateway.clock);
    throttle.count('127.0.0.1');
    gateway.clock.offset += MINUTE - 5000;
    expect(throttle.isExceeded('127.0.0.1')).toBe(true);
    gateway.clock.offset += 5000;
    expect(throttle.isExceeded('127.0.0.1')).toBe(false);
  });
});
