import { randomBytes } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { ControlType, PKI_DATA } from '#modules/protocols/cmc/format/identifiers.js';
import { readStatus } from '#modules/protocols/cmc/format/status.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { CrmfControl } from '#pki/crmf/crmf.js';
import {
  CmcClient,
  crm,
  fullRequest,
  identityProof,
  newKey,
  nonce,
  pkiData,
  signed,
  tcr,
  witness,
  type ControlEntry,
} from '../support/cmc-messages.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const cmc = new CmcClient(gateway);
const { work } = gateway;

async function enroll(
  token: { ref: string; secret: string },
  controls: ControlEntry[] = [],
  version: 1 | 2 = 1,
) {
  const key = newKey();
  const requests = [await tcr(1, key)];
  const message = await fullRequest(
    { controls: [...identityProof(token, requests, version), ...controls], requests },
    { key },
  );
  return { key, requests, message, answer: await cmc.send(message) };
}

/** Every constructed value with an indefinite length. */
const indefinite = (node: Asn1): Buffer =>
  node.isConstructed
    ? Buffer.concat([Buffer.of(node.tag, 0x80), ...node.children.map(indefinite), Buffer.of(0, 0)])
    : node.bytes;

describe('a Full PKI Request with an identity proof', () => {
  it.each([1, 2] as const)('of version %i gets a response that OpenSSL verifies', async (version) => {
    const { answer, key } = await enroll(await gateway.token(), [], version);
    expect(answer.verdicts).toEqual(['1 success']);
    expect(answer.x509For(key).subject).toBe('CN=device');
    const verify = [
      '-verify',
      '-inform',
      'DER',
      '-in',
      work.write(answer.bytes),
      '-CAfile',
      await gateway.caFile(),
    ];
    expect(await work.openssl('cms', ...verify, '-out', work.fresh())).toContain('Verification successful');
    expect(answer.values('statusInfo').map(readStatus)).toEqual(
      answer.values('statusInfoV2').map(readStatus),
    );
  });

  it('takes the V2 proof under the number that RFC 6402 swapped', async () => {
    const key = newKey();
    const requests = [await tcr(1, key)];
    const [identification, [, proof]] = identityProof(await gateway.token(), requests, 2);
    const answer = await cmc.send(
      fullRequest({ controls: [identification, ['popLinkWitnessV2', proof]], requests }, { key }),
    );
    expect(answer.verdicts).toEqual(['1 success']);
  });

  it('finds the token by the common name where there is no identification', async () => {
    const { secret } = await gateway.token({ reference: 'printer-7' });
    const key = newKey();
    const requests = [await tcr(1, key, { subject: 'CN=printer-7' })];
    const controls: ControlEntry[] = [['identityProof', witness(secret, der.sequenceOf(requests))]];
    expect((await cmc.send(fullRequest({ controls, requests }, { key }))).verdicts).toEqual(['1 success']);
  });

  it('fails alike for a wrong secret and an unknown reference, queues nothing and takes no use', async () => {
    const token = await gateway.token();
    const wrong = (await enroll({ ...token, secret: 'guess' })).answer;
    expect(wrong.verdicts).toEqual(['900 failed badIdentity']);
    expect((await enroll({ ...token, ref: 'nobody' })).answer.statuses).toEqual(wrong.statuses);
    expect(await gateway.pending()).toEqual([]);
    expect((await enroll(token)).answer.verdicts).toEqual(['1 success']);
    expect((await enroll(token)).answer.verdicts).toEqual(['1 failed badIdentity']);
  });

  it('gives no second certificate for the same proof in another message', async () => {
    const token = await gateway.token({ uses: 5 });
    const { key, requests, answer } = await enroll(token);
    const again = await cmc.send(
      fullRequest({ controls: [...identityProof(token, requests), nonce()], requests }),
    );
    expect(again.certificateFor(key)!.der).toEqual(answer.certificateFor(key)!.der);
  });

  it('gives PKCS#10 and CRMF bodies each their own status', async () => {
    const [a, b, c] = [newKey(), newKey(), newKey()];
    const requests = [
      await tcr(7, a),
      await crm(8, b),
      await crm(9, c, { subject: 'CN=other' }),
      await crm(10, undefined, { proof: false }),
    ];
    const token = await gateway.token({ uses: 9, subject: 'CN=device' });
    const answer = await cmc.send(
      fullRequest({ controls: identityProof(token, requests), requests }, { key: b }),
    );
    expect(answer.verdicts).toEqual(['7 success', '8 success', '9 failed badRequest', '10 noSupport']);
    expect([a, b, c].map((key) => answer.certificateFor(key) !== undefined)).toEqual([true, true, false]);
  });

  it('is read with indefinite lengths, in the PKIData and around it', async () => {
    const key = newKey();
    const requests = Buffer.concat([Buffer.of(0x30, 0x80), await tcr(1, key), Buffer.of(0, 0)]);
    const { ref, secret } = await gateway.token();
    const [controls] = Asn1.parse(
      pkiData({
        controls: [
          ['identification', der.utf8String(ref)],
          ['identityProof', witness(secret + ref, requests)],
        ],
      }),
      'data',
    ).children;
    const data = Buffer.concat([
      Buffer.of(0x30, 0x80),
      indefinite(controls),
      requests,
      Buffer.from('308000003080' + '00000000', 'hex'),
    ]);
    const [type, content] = Asn1.parse(await signed(PKI_DATA, data, { key }), 'message').children;
    const [version, digests, encapsulated, signers] = content.children[0].children;
    const open = (tag: number, ...parts: Buffer[]) =>
      Buffer.concat([Buffer.of(tag, 0x80), ...parts, Buffer.of(0, 0)]);
    const pieces = open(0x24, der.octetString(data.subarray(0, 50)), der.octetString(data.subarray(50)));
    const inner = open(0x30, encapsulated.children[0].bytes, open(0xa0, pieces));
    const message = open(
      0x30,
      type.bytes,
      open(0xa0, open(0x30, version.bytes, indefinite(digests), inner, signers.bytes)),
    );
    expect((await cmc.send(message, '/enroll')).verdicts).toEqual(['1 success']);
  });

  it('takes a regToken in place of the proof', async () => {
    const key = newKey();
    const attributes = { [CrmfControl.regToken]: der.utf8String((await gateway.token()).secret) };
    expect(
      (await cmc.send(fullRequest({ requests: [await crm(1, key, { attributes })] }, { key }))).verdicts,
    ).toEqual(['1 success']);
  });
});

describe('linking identity to possession', () => {
  const random = randomBytes(64);

  async function link(options: {
    type?: string;
    secret?: string;
    version?: 1 | 2;
    hasRandom?: boolean;
    subject?: string;
    build?: typeof tcr;
  }) {
    const token = await gateway.token({ subject: 'CN=linked' });
    const { type, secret = token.secret, version, hasRandom = true, subject = '', build = tcr } = options;
    const requests = [
      await build(1, newKey(), {
        subject,
        attributes: type ? { [type]: witness(secret, random, version) } : {},
      }),
    ];
    const controls = identityProof(token, requests);
    if (hasRandom) controls.push(['popLinkRandom', der.octetString(random)]);
    return (await cmc.send(fullRequest({ controls, requests }))).verdicts[0];
  }

  it.each([
    ['a witness in PKCS#10', { type: ControlType.popLinkWitness }, '1 success'],
    ['a V2 witness in CRMF', { type: ControlType.popLinkWitnessV2, version: 2, build: crm }, '1 success'],
    ['a V2 witness under the swapped number', { type: ControlType.identityProofV2, version: 2 }, '1 success'],
    [
      'a witness of another secret',
      { type: ControlType.popLinkWitness, secret: 'other' },
      '1 failed popFailed',
    ],
    [
      'a witness without the random',
      { type: ControlType.popLinkWitness, hasRandom: false },
      '1 failed popFailed',
    ],
    ['the random without a witness', { subject: 'CN=linked' }, '1 failed popFailed'],
    ["the token's subject", { hasRandom: false, subject: 'CN=linked' }, '1 success'],
    ["someone else's subject", { hasRandom: false, subject: 'CN=victim' }, '1 failed badRequest'],
    ["someone else's request without a subject", { hasRandom: false }, '1 failed popFailed'],
  ] as const)('%s', async (_, options, verdict) => {
    expect(await link(options)).toBe(verdict);
  });
});

describe('controls', () => {
  const echoed: ControlEntry[] = [
    ['transactionId', der.integer(2n ** 100n)],
    ['senderNonce', der.octetString(Buffer.from('a nonce'))],
    ['recipientNonce', der.octetString(Buffer.from('an earlier one'))],
    ['dataReturn', der.octetString(Buffer.from('slot 3'))],
  ];

  it.each([true, false])('come back as RFC 2797 says (secret right: %s)', async (isRight) => {
    const token = await gateway.token();
    const { answer } = await enroll(isRight ? token : { ...token, secret: 'wrong' }, echoed);
    const returned = (['transactionId', 'recipientNonce', 'dataReturn'] as const).map(
      (name) => answer.values(name)[0].bytes,
    );
    expect(returned).toEqual([echoed[0][1], echoed[1][1], echoed[3][1]]);
    expect(answer.values('senderNonce')[0].content).toHaveLength(16);
    expect(new Set(answer.controls.map(({ id }) => id)).size).toBe(answer.controls.length);
  });

  it('show regInfo to the approver, and answer it with responseInfo', async () => {
    const { answer } = await enroll(await gateway.token(), [
      ['regInfo', der.octetString(Buffer.from('room=4%2F12&owner=ops'))],
    ]);
    const id = new URLSearchParams(answer.values('responseInfo')[0].content.toString()).get('requestId')!;
    const [{ details }] = await gateway.sql('SELECT details FROM requests WHERE id = $1', [id]);
    expect(details.notes).toEqual([
      ['room', '4/12'],
      ['owner', 'ops'],
    ]);
  });

  it.each<[string, ControlEntry[], string]>([
    [
      'unknown ones',
      [
        ['1.2.3.4', der.NULL, 55],
        ['1.2.3.5', der.NULL, 56],
      ],
      '55,56 failed badRequest',
    ],
    ['trust anchors from a client', [['trustedAnchors', der.sequence(), 55]], '55 failed badRequest'],
    [
      'an id that a request has too',
      [['dataReturn', der.octetString(Buffer.of(1)), 1]],
      '0 failed badRequest',
    ],
    [
      'two transaction ids',
      [
        ['transactionId', der.integer(1)],
        ['transactionId', der.integer(2), 55],
      ],
      '55 failed badRequest',
    ],
    ['a value of the wrong type', [['senderNonce', der.integer(1), 55]], '55 failed badRequest'],
  ])('fail the whole message: %s', async (_, controls, verdict) => {
    const token = await gateway.token();
    const { answer, key } = await enroll(token, controls);
    expect(answer.verdicts).toEqual([verdict]);
    expect(answer.certificateFor(key)).toBeUndefined();
    expect((await enroll(token)).answer.verdicts).toEqual(['1 success']);
  });
});
