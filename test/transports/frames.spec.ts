import { describe, expect, it } from 'vitest';
import { Approvals } from '#enrollment/issuance/approvals.js';
import * as der from '#pki/asn1/der.js';
import { DAY, MINUTE } from '#runtime/clock.js';
import { cmpMessage, ir, readAnswer } from '../support/cmp-messages.js';
import { frame, SocketClient, uint32 } from '../support/socket-client.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const client = () => new SocketClient(gateway.address('Socket'));
const bySocket = (bytes: Buffer) => client().send(bytes).nextFrame();

async function byHttp(bytes: Buffer) {
  const { status, body } = await gateway.post('/cmp', bytes);
  expect([status, body.readUInt32BE(0)]).toEqual([200, body.length - 4]);
  return body.subarray(4);
}

async function waitingRequest() {
  await gateway.profile({ name: 'approved', approvals: 1 });
  return ir({ token: await gateway.token({ profile: 'approved' }) });
}

describe.each([
  ['RFC 2510 on a socket', [], bySocket],
  ['the draft on a socket', [10, 0], bySocket],
  ['RFC 2510 in HTTP', [], byHttp],
  ['the draft in HTTP', [10, 0], byHttp],
])('the framing of %s', (_, header, exchange) => {
  const isDraft = header.length > 0;

  async function ask(type: number, value: Buffer) {
    const answer = await exchange(frame([...header, type], value));
    expect([...answer.subarray(0, header.length)]).toEqual(header);
    return { type: answer[header.length], value: answer.subarray(header.length + 1) };
  }

  async function expectError(asking: ReturnType<typeof ask>, details: string, text: string) {
    const { type, value } = await asking;
    const start = isDraft ? Buffer.from(details.replaceAll(' ', ''), 'hex') : Buffer.alloc(0);
    expect([type, value.subarray(0, start.length)]).toEqual([6, start]);
    expect(value.subarray(start.length).toString()).toMatch(new RegExp(`^[A-Z].*${text}`));
  }

  it('carries a response, and a CMP error as a response too', async () => {
    const token = await gateway.token();
    const granted = await ask(0, await ir({ token }));
    const refused = await ask(0, await ir({ token: { ...token, secret: 'wrong' } }));
    expect([granted.type, refused.type]).toEqual([5, 5]);
    expect([readAnswer(granted.value).type, readAnswer(refused.value).type]).toEqual(['ip', 'error']);
  });

  it("answers the confirmation of CMP's version 1 with the final message", async () => {
    const token = await gateway.token();
    const { next } = readAnswer((await ask(0, await ir({ token, pvno: 1 }))).value);
    const confirmation = await cmpMessage('pkiconf', der.NULL, { token, pvno: 1, ...next });
    expect(await ask(0, confirmation)).toEqual({ type: 3, value: Buffer.of(0) });
  });

  it('polls until the approval, and finishes with the reference soon after', async () => {
    const request = await waitingRequest();
    const { type, value } = await ask(0, request);
    const reference = value.subarray(0, 4);
    const seconds = value.readUInt32BE(4) - (isDraft ? 0 : gateway.clock.now().getTime() / 1000);
    expect([type, value.length]).toEqual([1, 8]);
    expect(Math.abs(seconds)).toBeLessThan(300);
    for (const again of [await ask(2, reference), await ask(0, request)])
      expect([again.type, again.value.subarray(0, 4)]).toEqual([1, reference]);

    gateway.clock.offset += DAY;
    await gateway.approve((await gateway.pending())[0]!.id);
    const [answer, repeated] = [await ask(2, reference), await ask(2, reference)];
    expect(answer.type).toBe(5);
    expect(readAnswer(repeated.value).certificate!.der).toEqual(readAnswer(answer.value).certificate!.der);
    gateway.clock.offset += 11 * MINUTE;
    await expectError(ask(2, reference), `0202 0004 ${reference.toString('hex')}`, 'finished with');
    gateway.clock.offset = 0;
  });

  it('tells a poller of a rejection', async () => {
    const reference = (await ask(0, await waitingRequest())).value.subarray(0, 4);
    await gateway.get(Approvals).reject('test', (await gateway.pending())[0]!.id, 'not ours');
    expect(readAnswer((await ask(2, reference)).value).text).toContain('not ours');
  });

  it('reports what is wrong with a frame', async () => {
    await expectError(ask(2, uint32(0xffffffff)), '0202 0004 ffffffff', 'unknown');
    await expectError(ask(2, Buffer.of(1)), '0200 0000', '4 bytes');
    await expectError(ask(5, Buffer.of(1)), '0201 0001 05', 'type 5');
  });
});

describe("the draft's framing", () => {
  it('echoes the wish to close, and closes', async () => {
    const peer = client().send(frame([10, 1, 0], await ir({ token: await gateway.token() })));
    expect([...(await peer.untilClosed()).subarray(4, 7)]).toEqual([10, 1, 5]);
  });

  it.each([
    ['a later version', frame([11, 0, 0]), '0a0006010100010a'],
    ['no type', frame([10]), '0a000602000000'],
    ['no request in it', frame([10, 0, 0], Buffer.from('hello')), '0a000602000000'],
    ['a length over the limit', Buffer.of(0, 0xff, 0, 0, 10, 0), '0a010602000000'],
  ])('answers a frame with %s by an error', async (_, bytes, start) => {
    expect((await bySocket(bytes)).toString('hex')).toMatch(new RegExp(`^${start}`));
  });
});

it.each(['application/pkixcmp', 'application/pkixcmp-poll'])(
  'answers a frame in HTTP as %s',
  async (type) => {
    expect((await gateway.post('/pkix/', frame([2], uint32(1)), { 'content-type': type })).type).toBe(type);
  },
);

it('stops an address that guesses references', async () => {
  const reference = (await bySocket(frame([0], await waitingRequest()))).subarray(1, 5);
  const peer = client();
  for (let guess = 0; guess < 60; guess++) await peer.send(frame([2], uint32(2 ** 31 + guess))).nextFrame();
  const answer = await peer.send(frame([10, 0, 2], reference)).nextFrame();
  expect(answer.subarray(0, 5).toString('hex')).toBe('0a00060300');
  expect(answer.toString()).toContain('Try again later');
});
