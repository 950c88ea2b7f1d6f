// The small rules that real clients break, each on a request that is built here.
import { generateKeyPairSync, sign } from 'node:crypto';
import { beforeAll, describe, expect, it } from 'vitest';
import { encodeAlgorithm } from '#pki/asn1/algorithm-identifier.js';
import { encodeAttribute } from '#pki/asn1/attributes.js';
import * as der from '#pki/asn1/der.js';
import { Tag } from '#pki/asn1/tags.js';
import { encodeDigestAlgorithm } from '#pki/crypto/digest.js';
import { keyFingerprint, publicKeyOf, RSA_ENCRYPTION } from '#pki/crypto/public-key.js';
import { createSigner } from '#pki/crypto/signature.js';
import { Pkcs10Attribute } from '#pki/csr/pkcs10.js';
import { armor } from '#pki/files/armor.js';
import { alternativeNamesIn, ExtensionId } from '#pki/x509/extensions.js';
import { parseGeneralName } from '#pki/x509/general-name.js';
import { COMMON_NAME } from '#pki/x509/name-attributes.js';
import { CmcClient, fullRequest, nameOf, newKey, tcr } from '../support/cmc-messages.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const cmc = new CmcClient(gateway);
const SECRET = 'shared';
beforeAll(() => gateway.token({ secret: SECRET, uses: 100 }));

const text = (tag: number, value: string) => der.element(tag, [Buffer.from(value, 'latin1')]);
const bmpString = (value: string) => der.element(Tag.bmpString, [Buffer.from(value, 'utf16le').swap16()]);
const part = (type: string, value: Buffer) => der.sequence(der.oid(type), value);
const subjectOf = (...rdns: Buffer[][]) => der.sequenceOf(rdns.map(der.setOf));
const commonName = (value: Buffer) => subjectOf([part(COMMON_NAME, value)]);
const altName = (critical?: Buffer) =>
  der.sequence(
    der.sequence(
      der.oid(ExtensionId.subjectAltName),
      critical,
      der.octetString(der.sequence(parseGeneralName('dns:a.example').der)),
    ),
  );

function request({
  key = newKey(),
  keyInfo = publicKeyOf(key).der,
  version = 0,
  subject = nameOf('CN=device').der,
  password = der.utf8String(SECRET),
  more = [] as Buffer[],
  hasAttributes = true,
  algorithm = createSigner(key).algorithmDer,
}) {
  const attributes = der.setOf([encodeAttribute(Pkcs10Attribute.challengePassword, password), ...more]);
  const info = der.sequence(
    der.integer(version),
    subject,
    keyInfo,
    hasAttributes && der.implicit(0, attributes),
  );
  return der.sequence(info, algorithm, der.bitString(sign('sha256', info, key)));
}

async function issued(message: Buffer) {
  const answer = await cmc.send(message);
  expect(answer.isSimple, answer.text).toBe(true);
  return answer.signed.certificates[0];
}

const rsaKey = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey;

describe('a PKCS#10 request', () => {
  it.each<[string, Parameters<typeof request>[0]]>([
    ['a version other than 0', { version: 1 }],
    ['an extension request without a value', { more: [encodeAttribute(Pkcs10Attribute.extensionRequest)] }],
    [
      'an empty extension request',
      { more: [encodeAttribute(Pkcs10Attribute.extensionRequest, der.sequence())] },
    ],
    [
      'an RSA key without NULL',
      {
        key: rsaKey,
        keyInfo: der.sequence(encodeAlgorithm(RSA_ENCRYPTION), der.bitString(publicKeyOf(rsaKey).value)),
      },
    ],
    [
      'ecdsa-with-Specified',
      { algorithm: encodeAlgorithm('1.2.840.10045.4.3', encodeDigestAlgorithm('sha256')) },
    ],
    ['a password that ends with a line break', { password: der.ia5String(`${SECRET}\n`) }],
    ['a password in a BMPString that ends with NUL', { password: bmpString(`${SECRET}\0`) }],
    ['a password in a T61String', { password: text(Tag.t61String, SECRET) }],
  ])('is served with %s', async (_, options) => {
    expect((await issued(request(options))).subject.der).toEqual(nameOf('CN=device').der);
  });

  it.each([
    ['a T61String', commonName(text(Tag.t61String, 'Mueller'))],
    ['a BMPString', commonName(bmpString('Łukasz'))],
    [
      'a multi-valued part',
      subjectOf([part(COMMON_NAME, der.utf8String('a')), part('2.5.4.5', der.printableString('7'))]),
    ],
  ])('keeps a subject with %s byte for byte', async (_, subject) => {
    expect((await issued(request({ subject }))).subject.der).toEqual(subject);
  });

  it.each([
    ['Latin-1 in a T61String', commonName(text(Tag.t61String, 'Müller')), 'Müller'],
    ['characters that PrintableString forbids', commonName(text(Tag.printableString, 'a_b&c')), 'a_b&c'],
    [
      'an empty value',
      subjectOf([part('2.5.4.8', der.printableString(''))], [part(COMMON_NAME, der.utf8String('a'))]),
      'a',
    ],
  ])('gets a subject with %s in a form that others read', async (_, subject, name) => {
    expect((await issued(request({ subject }))).subject.der).toEqual(commonName(der.utf8String(name)));
  });

  it.each([
    ["under Microsoft's OID", encodeAttribute(Pkcs10Attribute.microsoftExtensionRequest, altName())],
    [
      'with critical FALSE written out',
      encodeAttribute(Pkcs10Attribute.extensionRequest, altName(der.boolean(false))),
    ],
  ])('gets the extensions that it asks for %s', async (_, attribute) => {
    expect(alternativeNamesIn((await issued(request({ more: [attribute] }))).extensions)).toMatchObject([
      { value: 'a.example' },
    ]);
  });

  it('is served without an attributes field, for a registered key', async () => {
    const key = newKey();
    await gateway.token({ subject: 'CN=device', keyFingerprint: keyFingerprint(publicKeyOf(key)) });
    expect((await issued(request({ key, hasAttributes: false }))).publicKey.der).toEqual(
      publicKeyOf(key).der,
    );
  });

  it('is the same request when a stranger wraps it in a PKIData', async () => {
    const plain = request({});
    const { der: first } = await issued(plain);
    const answer = await cmc.send(
      fullRequest({ requests: [der.implicit(0, der.sequence(der.integer(7), plain))] }),
    );
    expect(answer.signed.certificates[0].der).toEqual(first);
  });
});

it('a Full PKI Request is told by its content under the label CERTIFICATE REQUEST', async () => {
  const key = newKey();
  const message = armor('CERTIFICATE REQUEST', await fullRequest({ requests: [await tcr(1, key)] }, { key }));
  expect((await cmc.send(Buffer.from(message), '/enroll')).verdicts).toEqual(['1 pending']);
});
