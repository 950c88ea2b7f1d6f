// Parts of a message that are each looked at beside every other, and so have a limit on their number.
import { expect, it } from 'vitest';
import { PKI_DATA } from '#modules/protocols/cmc/format/identifiers.js';
import { WindowsType } from '#modules/protocols/cmc/format/windows.js';
import { encodeAttribute } from '#pki/asn1/attributes.js';
import * as der from '#pki/asn1/der.js';
import { ContentType, encodeContentInfo } from '#pki/cms/content-info.js';
import { encodeEncapsulatedContent } from '#pki/cms/encapsulated-content.js';
import { encodeExtensions } from '#pki/x509/extension-builder.js';
import {
  CmcClient,
  fullRequest,
  ids,
  newKey,
  pkiData,
  tcr,
  type ControlEntry,
} from '../support/cmc-messages.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const cmc = new CmcClient(gateway);
const upTo = (length: number) => Array.from({ length }, (_, index) => index + 1);
const adding = (...values: Buffer[]): ControlEntry => [
  'addAttributes',
  der.sequence(der.integer(0), ids(1), der.setOf([encodeAttribute(WindowsType.osVersion, ...values)])),
];
const extensions = upTo(101).map((arc) => ({ id: `1.2.${arc}`, critical: false, value: der.NULL }));

it.each<[string, ControlEntry]>([
  ['808 body parts', ['lraPOPWitness', der.sequence(der.integer(0), ids(...upTo(809)))]],
  ['40 steps', ['lraPOPWitness', der.sequence(ids(...upTo(41)), ids(1))]],
  ['100 extensions', ['addExtensions', der.sequence(der.integer(0), ids(1), encodeExtensions(extensions))]],
  ['100 attributes', adding(...upTo(101).map(() => der.NULL))],
  ['16384 bytes of attributes', adding(der.utf8String('a'.repeat(16_384)))],
  ['1024 bytes', ['transactionId', der.integer(1n << 8192n)]],
])('refuses a control beyond the limit of %s', async (limit, control) => {
  const message = fullRequest(
    { controls: [control], requests: [await tcr(1, newKey())] },
    await cmc.ra('default'),
  );
  expect((await cmc.send(message)).statuses[0].text).toContain(`limit of ${limit}.`);
});

it('takes 100 certificates in a SignedData, and no more', async () => {
  const { certificate } = await cmc.holder('CN=enclosed');
  const content = encodeEncapsulatedContent(PKI_DATA, pkiData({ requests: [await tcr(1, newKey())] }));
  const enclosing = (count: number) => {
    const bag = der.implicit(0, der.setOf(Array(count).fill(certificate.der)));
    const data = der.sequence(der.integer(3), der.setOf([]), content, bag, der.setOf([]));
    return cmc.send(encodeContentInfo(ContentType.signedData, data));
  };
  expect((await enclosing(101)).statuses[0].text).toContain('limit of 100 certificates');
  expect((await enclosing(100)).verdicts).toEqual(['1 pending']);
});
