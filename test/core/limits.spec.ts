import { describe, expect, it } from 'vitest';
import { encodeAlgorithm } from '../../src/pki/algorithm-identifier.js';
import * as der from '../../src/pki/der.js';
import { RSA_ENCRYPTION } from '../../src/pki/public-key.js';
import { MINUTE } from '../../src/runtime/clock.js';
import { cmpMessage, ir, readAnswer, sendCmp } from '../support/cmp-messages.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway({ ENROLLGATE_LIMITS_ANONYMOUS_WAITING: '3' });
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
    gateway.clock.offset += MINUTE;
    expect((await send(ir({ token }))).status).toBe(0);
  });
});
