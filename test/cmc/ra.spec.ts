import { beforeAll, describe, expect, it } from 'vitest';
import { Certificates, operatorOrigin } from '#enrollment/certificates/certificates.js';
import { CmcProtocol } from '#modules/protocols/cmc/cmc-protocol.js';
import { PKI_DATA } from '#modules/protocols/cmc/format/identifiers.js';
import { readStatus } from '#modules/protocols/cmc/format/status.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { buildAuthenticatedData } from '#pki/cms/authenticated-data.js';
import { publicKeyOf } from '#pki/crypto/public-key.js';
import { basicConstraints, encodeExtensions, subjectAltName } from '#pki/x509/extension-builder.js';
import { parseGeneralName } from '#pki/x509/general-name.js';
import {
  CmcClient,
  crm,
  fullRequest,
  identityProof,
  ids,
  nameOf,
  newKey,
  nonce,
  pkiData,
  readAnswer,
  tcr,
  type ControlEntry,
  type Signatory,
} from '../support/cmc-messages.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway({
  ENROLLGATE_LIMITS_REQUESTS_PER_MESSAGE: '5',
  ENROLLGATE_LIMITS_WRAPPING_LAYERS: '3',
});
const cmc = new CmcClient(gateway);
let ra: Signatory;
beforeAll(async () => void (ra = await cmc.ra()));

const RA_VERIFIED = der.implicit(0, der.NULL);
const san = (name: string) => subjectAltName([parseGeneralName(name)], false);
const addExtensions = (
  message: number,
  request: number,
  ...extensions: ReturnType<typeof san>[]
): ControlEntry => [
  'addExtensions',
  der.sequence(der.integer(message), ids(request), encodeExtensions(extensions)),
];
const popWitness = (message: number): ControlEntry => [
  'lraPOPWitness',
  der.sequence(der.integer(message), ids(1)),
];
const modification = (path: number[], replaces: boolean, ...fields: der.Part[]): ControlEntry => [
  'modCertTemplate',
  der.sequence(ids(...path), ids(1), !replaces && der.boolean(false), der.sequence(...fields)),
];
const subjectField = (text: string) => der.explicit(5, nameOf(text).der);

/** A client's message: signed by its own key, unless its request has no proof. */
async function client(
  options: Parameters<typeof crm>[2] & {
    token?: { ref: string; secret: string };
    controls?: ControlEntry[];
  } = {},
) {
  const key = newKey();
  const requests = [await crm(1, key, options)];
  const controls = [
    ...(options.controls ?? []),
    ...(options.token ? identityProof(options.token, requests) : []),
  ];
  return {
    key,
    message: await fullRequest({ controls, requests }, ...('proof' in options ? [] : [{ key }])),
  };
}

const wrap = (message: Buffer, controls: ControlEntry[] = [], signatory = ra) =>
  fullRequest({ controls, contents: { 5: message } }, signatory);
const verdictsOf = async (message: Promise<Buffer>) => (await cmc.send(message)).verdicts;

describe("an RA's own PKIData", () => {
  it('gets certificates for any name, and may vouch for possession in both ways', async () => {
    const requests = [
      await crm(1, newKey(), { proof: false }),
      await crm(2, newKey(), { proof: RA_VERIFIED }),
      await tcr(3, newKey()),
      await crm(4, newKey(), { proof: false }),
    ];
    expect(await verdictsOf(fullRequest({ controls: [popWitness(0)], requests }, ra))).toEqual([
      '1 success',
      '2 success',
      '3 success',
      '4 failed popRequired',
    ]);
  });

  it('counts under the MAC of an RA token, and not under its identity proof', async () => {
    const token = await gateway.token({ ra: [], uses: 5 });
    const requests = [await crm(1, newKey(), { proof: false })];
    expect(
      await verdictsOf(
        fullRequest({ controls: [popWitness(0), ...identityProof(token, requests)], requests }),
      ),
    ).toEqual(['1000 failed popFailed']);
    const data = pkiData({
      controls: [popWitness(0), ['identification', der.utf8String(token.ref)]],
      requests,
    });
    expect(
      await verdictsOf(buildAuthenticatedData(PKI_DATA, data, Buffer.from(token.ref + token.secret))),
    ).toEqual(['1 success']);
  });
});

describe('requests of different parties', () => {
  it('gives two clients that send one transactionId a timeline each', async () => {
    const ask = async (signatory: Signatory) => {
      const message = await fullRequest({ controls: [['transactionId', der.integer(1)]] }, signatory);
      const input = { kind: 'ber', bytes: message, node: Asn1.parse(message, 'message') } as const;
      return (await gateway.get(CmcProtocol).handle(input, operatorOrigin('test'))).transactionId;
    };
    const [first, again, other] = [await ask(ra), await ask(ra), await ask(await cmc.holder())];
    expect(again).toBe(first);
    expect(other).not.toBe(first);
  });

  it("keeps an RA's changes out of the successor of a holder's profile", async () => {
    await gateway.profile({ name: 'next' });
    await gateway.profile({ name: 'former', renewal: { successor: 'next' } });
    const holder = await cmc.holder('CN=mover', { profile: 'former' });
    const inner = await fullRequest({ requests: [await crm(1, newKey(), { subject: 'CN=mover' })] }, holder);
    const change = modification([5], true, subjectField('CN=mover'));
    const narrow = await cmc.send(wrap(inner, [change], await cmc.ra('former')));
    expect(narrow.text).toContain('in the profile "next"');
    const wide = await cmc.send(wrap(inner, [change], await cmc.ra('former', 'next')));
    expect(wide.verdicts.join()).not.toContain('failed');
  });
});

describe('a signer without the RA role', () => {
  it.each<[ControlEntry, string]>([
    [popWitness(0), 'popFailed'],
    [addExtensions(0, 1, san('dns:more.example')), 'badRequest'],
    [modification([0], true, subjectField('CN=admin')), 'badRequest'],
    [['raIdentityWitness', ids(1)], 'badRequest'],
    [['controlProcessed', der.sequence(ids(1))], 'badRequest'],
    [['batchRequests', ids()], 'badRequest'],
  ])('may not send %s', async (control, failInfo) => {
    const message = fullRequest(
      { controls: [control], requests: [await tcr(1, newKey())] },
      await cmc.holder(),
    );
    expect(await verdictsOf(message)).toEqual([`1000 failed ${failInfo}`]);
  });

  it('may not wrap a request or claim raVerified, and neither may a revoked RA', async () => {
    const holder = await cmc.holder();
    expect(await verdictsOf(wrap((await client()).message, [], holder))).toEqual(['5 failed badRequest']);
    expect(
      await verdictsOf(fullRequest({ requests: [await crm(1, newKey(), { proof: RA_VERIFIED })] }, holder)),
    ).toEqual(['1 failed popFailed']);
    const revoked = await cmc.ra();
    await gateway.get(Certificates).revoke('test', operatorOrigin('test'), revoked, 'superseded');
    const { message } = await client({ proof: false, token: await gateway.token() });
    expect(await verdictsOf(wrap(message, [popWitness(5)], revoked))).toEqual(['0 failed badIdentity']);
  });
});

describe('a nested request', () => {
  it('is approved by the wrapping, and has a response of its own for the client', async () => {
    const clientNonce = nonce();
    const { key, message } = await client({ controls: [clientNonce] });
    const raNonce = nonce();
    const answer = await cmc.send(wrap(message, [raNonce]));
    expect(answer.verdicts).toEqual(['5/1 success']);
    expect(readStatus(answer.values('statusInfo')[0]).parts).toEqual([[5]]);
    expect(answer.values('recipientNonce').map(({ bytes }) => bytes)).toEqual([raNonce[1]]);
    const inner = readAnswer(answer.nestedBytes(5));
    expect(inner.verdicts).toEqual(['1 success']);
    expect(inner.values('recipientNonce')[0].bytes).toEqual(clientNonce[1]);
    expect(inner.certificateFor(key)!.der).toEqual(answer.certificateFor(key)!.der);
    expect((await cmc.send(wrap(message, [nonce()]))).certificateFor(key)!.der).toEqual(
      answer.certificateFor(key)!.der,
    );
  });

  it("needs the RA's own word for possession", async () => {
    const { message } = await client({ proof: RA_VERIFIED });
    expect(await verdictsOf(wrap(message))).toEqual(['5/1 failed popFailed']);
    expect(await verdictsOf(wrap(message, [popWitness(5)]))).toEqual(['5/1 success']);
  });

  it("keeps its token's names and uses, and is a repeat when it also comes directly", async () => {
    const token = await gateway.token({ subject: 'CN=device' });
    const { key, message } = await client({ token });
    expect(await verdictsOf(wrap(message, [modification([5], true, subjectField('CN=admin'))]))).toEqual([
      '5/1 failed badRequest',
    ]);
    const first = (await cmc.send(wrap(message))).certificateFor(key)!;
    expect((await cmc.send(message)).certificateFor(key)!.der).toEqual(first.der);
    expect(await verdictsOf(wrap((await client({ token })).message, [popWitness(5)]))).toEqual([
      '5/1 failed badIdentity',
    ]);
  });

  it('is beyond the reach of an RA of another profile', async () => {
    const { message } = await client({ proof: false, token: await gateway.token({ profile: 'legacy' }) });
    const answer = await cmc.send(wrap(message, [popWitness(5)]));
    expect(answer).toMatchObject({
      verdicts: ['5/1 failed badRequest'],
      text: expect.stringContaining('profile "legacy"'),
    });
  });

  it("passes with a secret that only the RA knows, on the RA's witness", async () => {
    const { message } = await client({ token: { ref: 'at-the-ra', secret: 'unknown here' } });
    expect(await verdictsOf(wrap(message))).toEqual(['5/900 failed badIdentity']);
    expect(await verdictsOf(wrap(message, [['raIdentityWitness', ids(5, 900)]]))).toEqual(['5/1 success']);
  });

  it('may hold an unknown control that the RA has processed', async () => {
    const { message } = await client({ controls: [['1.2.3.4', der.NULL, 77]] });
    expect(await verdictsOf(wrap(message))).toEqual(['5/77 failed badRequest']);
    expect(
      await verdictsOf(wrap(message, [['controlProcessed', der.sequence(der.sequence(ids(5, 77)))]])),
    ).toEqual(['5/1 success']);
  });

  it("does not revoke with the RA's rights", async () => {
    const { certificate } = await cmc.holder();
    const value = der.sequence(certificate.issuer.der, der.integer(certificate.serial), der.enumerated(1));
    const message = await fullRequest({ controls: [['revokeRequest', value, 1]] });
    expect(await verdictsOf(wrap(message, [['raIdentityWitness', ids(5)]]))).toEqual([
      '5/1 failed badRequest',
    ]);
  });
});

describe("an RA's changes", () => {
  it('apply from the innermost RA to the outermost', async () => {
    const { key, message } = await client({ extensions: [san('dns:client.example')] });
    const inner = await wrap(message, [
      addExtensions(5, 1, san('dns:inner.example')),
      modification([5], true, subjectField('CN=inner')),
    ]);
    const answer = await cmc.send(
      wrap(inner, [modification([5, 5], true, subjectField('CN=outer'))], await cmc.ra()),
    );
    expect(answer.verdicts).toEqual(['5/5/1 success']);
    expect(answer.x509For(key)).toMatchObject({ subject: 'CN=outer', subjectAltName: 'DNS:inner.example' });
  });

  it('remove an extension', async () => {
    const { key, message } = await client({ extensions: [san('dns:client.example')] });
    const removal = modification([5], false, der.implicit(9, encodeExtensions([san('dns:any.example')])));
    expect((await cmc.send(wrap(message, [removal]))).x509For(key).subjectAltName).toBeUndefined();
  });

  it.each<[string, ControlEntry[], string]>([
    ['make a CA', [addExtensions(5, 1, basicConstraints(true))], '5/1 failed unsupportedExt'],
    ['point to no request', [addExtensions(5, 2, san('dns:a.example'))], '1000 failed badRequest'],
    [
      'conflict',
      [addExtensions(5, 1, san('dns:a.example')), addExtensions(5, 1, san('dns:b.example'))],
      '1001 failed badRequest',
    ],
    [
      'swap the key',
      [modification([5], true, der.implicit(6, publicKeyOf(newKey()).der))],
      '1000 failed badRequest',
    ],
  ])('cannot %s', async (_, controls, verdict) => {
    expect(await verdictsOf(wrap((await client()).message, controls))).toEqual([verdict]);
  });
});

describe('a batch', () => {
  const batch = (messages: Buffer[], ...controls: ControlEntry[]) => {
    const contents = Object.fromEntries(messages.map((message, index) => [index + 1, message]));
    return cmc.send(
      fullRequest(
        {
          controls: [['batchRequests', ids(...Object.keys(contents).map(Number)), 99], ...controls],
          contents,
        },
        ra,
      ),
    );
  };

  it('has a response for each message, and approves only what the RA vouches for', async () => {
    const messages = (
      await Promise.all([client({ token: await gateway.token() }), client(), client(), client()])
    ).map(({ message }) => message);
    messages[3][messages[3].length - 1] ^= 1;
    const answer = await batch(messages, ['raIdentityWitness', ids(3)]);
    expect(answer.verdicts).toEqual(['99 success']);
    expect(answer.values('batchResponses')[0].bytes).toEqual(ids(1, 2, 3, 4));
    expect([1, 2, 3, 4].flatMap((id) => readAnswer(answer.nestedBytes(id)).verdicts)).toEqual([
      '1 success',
      '1 pending',
      '1 success',
      '0 failed badMessageCheck',
    ]);
    const all = [...answer.controls, ...answer.contents].map(({ id }) => id);
    expect(new Set(all).size).toBe(all.length);
  });

  it('counts the requests of all its messages against the limit, before any is served', async () => {
    const token = await gateway.token({ uses: 5 });
    const clients = await Promise.all(Array.from({ length: 6 }, () => client({ token })));
    const messages = clients.map(({ message }) => message);
    expect((await batch(messages)).text).toContain('limit of 5 requests');
    expect((await batch([...messages.slice(1), await fullRequest({})])).text).toContain(
      'limit of 5 requests',
    );
    const answer = await batch(messages.slice(1));
    expect(clients.slice(1).every(({ key }) => answer.certificateFor(key))).toBe(true);
  });

  it('counts nested messages against the limit on layers', async () => {
    const three = await wrap(await wrap((await client()).message));
    expect((await cmc.send(wrap(three))).text).toContain('limit of 3 wrapping layers');
    expect((await cmc.send(three)).verdicts).toEqual(['5/5/1 success']);
  });
});
