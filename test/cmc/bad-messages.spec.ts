import { describe, expect, it } from 'vitest';
import { Requests } from '#enrollment/requests.js';
import { ControlType, PKI_DATA } from '#modules/protocols/cmc/format/identifiers.js';
import * as der from '#pki/asn1/der.js';
import { ContentType } from '#pki/cms/content-info.js';
import {
  CmcClient,
  crm,
  fullRequest,
  identityProof,
  ids,
  newKey,
  nonce,
  pkiData,
  signed,
  tcr,
  type ControlEntry,
} from '../support/cmc-messages.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway({ ENROLLGATE_LIMITS_REQUESTS_PER_MESSAGE: '4' });
const cmc = new CmcClient(gateway);

describe('a message that cannot be served', () => {
  it('has badMessageCheck for a signature that does not verify', async () => {
    const key = newKey();
    const requests = [await tcr(1, key)];
    const message = await fullRequest(
      { controls: [...identityProof(await gateway.token(), requests), nonce()], requests },
      { key },
    );
    const changedNonce = Buffer.from(message);
    changedNonce[message.indexOf(requests[0]) - 6] ^= 1;
    message[message.length - 1] ^= 1;
    for (const broken of [message, changedNonce])
      expect((await cmc.send(broken)).verdicts).toEqual(['0 failed badMessageCheck']);
  });

  it('is refused where nothing binds it to the content type PKIData', async () => {
    const key = newKey();
    const data = pkiData({ requests: [await tcr(1, key)] });
    expect((await cmc.send(signed(ContentType.data, data, { key }))).text).toContain(
      'not labelled as PKIData',
    );
    expect((await cmc.send(signed(PKI_DATA, data, { key, omitsAttributes: true }))).text).toContain(
      'needs signed attributes',
    );
  });

  it('has badAlg for a signature with MD2', async () => {
    const key = newKey();
    const message = await fullRequest(
      { requests: [await crm(1, key)] },
      { hash: 'md2', algorithm: der.sequence(der.oid('1.2.840.113549.1.1.2')) },
    );
    expect((await cmc.send(message)).verdicts).toEqual(['0 failed badAlg']);
  });

  it('names body part 0 when it is cut short', async () => {
    const message = await fullRequest({});
    expect((await cmc.send(message.subarray(0, -3))).verdicts).toEqual(['0 failed badRequest']);
  });

  it('has none of its requests processed beside one of an unknown format', async () => {
    const key = newKey();
    const requests = [
      await tcr(1, key),
      der.implicit(2, der.sequence(der.integer(2), der.oid('1.2.3'), der.NULL)),
    ];
    const answer = await cmc.send(
      fullRequest({ controls: identityProof(await gateway.token(), requests), requests }, { key }),
    );
    expect(answer.verdicts).toEqual(['1 failed badRequest', '2 noSupport']);
  });

  it('may hold as many controls as the limit, and not one more', async () => {
    const withControls = (length: number) =>
      cmc.send(
        fullRequest({
          controls: Array.from({ length }, (): ControlEntry => ['dataReturn', der.octetString(Buffer.of(1))]),
        }),
      );
    expect((await withControls(40)).values('dataReturn')).toHaveLength(40);
    expect((await withControls(41)).text).toContain('limit of 40 controls');
  });

  it('may have eight signers, and not nine', async () => {
    const key = newKey();
    const requests = [await tcr(1, key)];
    const controls = identityProof(await gateway.token(), requests);
    const withSigners = (count: number) =>
      cmc.send(fullRequest({ controls, requests }, ...Array(count).fill({ key })));
    expect((await withSigners(9)).text).toContain('limit of 8 signers');
    expect((await withSigners(8)).verdicts).toEqual(['1 success']);
  });

  it('may hold as many requests as the limit, and not one more', async () => {
    const token = await gateway.token({ uses: 9 });
    const all = await Promise.all([1, 2, 3, 4, 5].map((id) => tcr(id, newKey())));
    const send = (requests: Buffer[], ...more: ControlEntry[]) =>
      cmc.send(fullRequest({ controls: [...identityProof(token, requests), ...more], requests }));
    const before = (await gateway.get(Requests).list({})).length;
    for (const over of [
      await send(all),
      await send(all.slice(1), ['queryPending', der.octetString(Buffer.of(1))]),
    ]) {
      expect(over.verdicts).toEqual(['0 failed badRequest']);
      expect(over.text).toContain('limit of 4 requests');
    }
    expect(await gateway.get(Requests).list({})).toHaveLength(before);
    expect((await send(all.slice(1))).verdicts).toEqual(['2 success', '3 success', '4 success', '5 success']);
  });
});

describe('a value of the wrong shape', () => {
  const shapes = [
    der.NULL,
    der.sequence(),
    der.integer(2n ** 70n),
    der.sequence(der.integer(0), ids(1), der.sequence(der.NULL)),
  ];
  const expectNoFault = async (message: Promise<Buffer>) =>
    expect((await cmc.send(message)).verdicts.join()).not.toContain('internalCAError');

  it('in any control is never a fault of the gateway', async () => {
    const ra = await cmc.ra();
    for (const type of Object.keys(ControlType) as (keyof typeof ControlType)[])
      await Promise.all(shapes.map((shape) => expectNoFault(fullRequest({ controls: [[type, shape]] }, ra))));
  });
});
