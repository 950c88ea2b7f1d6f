import { describe, expect, it } from 'vitest';
import { encodeSignedMessage } from '#modules/protocols/pem/format/message-builder.js';
import { readPemMessages } from '#modules/protocols/pem/format/message.js';
import { checkRequest, verifiedText } from '#modules/protocols/pem/verification.js';
import * as der from '#pki/asn1/der.js';
import { Tag } from '#pki/asn1/tags.js';
import { encodeSigned } from '#pki/crypto/signature.js';
import { decodeText } from '#pki/text.js';
import { parseName } from '#pki/x509/name-parser.js';
import { isIssuedBy } from '#pki/x509/path.js';
import { enclose, fieldsIn, pemRequest, readSignedMessage, rsaSigner } from '../support/pem-messages.js';
import { hasSamples, sample } from '../support/samples.js';

const TEXT = '- a list item\n-----END PRIVACY-ENHANCED MESSAGE-----\n\n  indented\n> quoted';
const CANONICAL = `${TEXT.replaceAll('\n', '\r\n')}\r\n`;
const clear = await pemRequest('CN=Anna', { processType: '4,MIC-CLEAR', text: TEXT });
const encoded = await pemRequest('CN=Anna', { text: TEXT });
const check = (text: string) => checkRequest(readSignedMessage(text));
const eachLine = (change: (line: string) => string) => (text: string) =>
  text.split('\n').map(change).join('\n');

/** The header of a MIC-CLEAR request, with a MIC over other bytes. */
async function clearHeaderFor(signed: Buffer) {
  const signature = (await rsaSigner().sign(signed)).toString('base64');
  return `${clear.slice(0, clear.indexOf('MIC-Info'))}MIC-Info: RSA-MD5,RSA,${signature}\n\n`;
}
const END = '-----END PRIVACY-ENHANCED MESSAGE-----\n';

describe.runIf(hasSamples)("RFC 1421's Figure 4", () => {
  it('verifies: the MIC with MD5 under a key of OID 2.5.8.1.1, and the certificate with MD2', async () => {
    const message = readSignedMessage(sample('pem/rfc1421-fig4-mic-only.pem'));
    expect(message.originator.publicKey.algorithm).toBe('2.5.8.1.1');
    expect(verifiedText(message)?.toString()).toMatch(/^- A message for use in testing.\r\n.*the end.\r\n$/s);
    expect(isIssuedBy(message.originator, message.issuerCertificates[0]!)).toBe(true);
    expect((await checkRequest(message)).possession).toMatchObject({
      problem: expect.stringMatching(/self-signed/),
    });
  });

  it('is written again byte for byte', () => {
    const figure = sample('pem/rfc1421-fig4-mic-only.pem').toString();
    const message = readSignedMessage(figure);
    const certificates = [message.originator, ...message.issuerCertificates].map((each) => each.der);
    expect(encodeSignedMessage({ ...message, certificates, text: message.readings[0]! }).toString()).toBe(
      figure,
    );
  });
});

describe.each([
  ['MIC-ONLY', encoded],
  ['MIC-CLEAR', clear],
])('a %s request', (_, request) => {
  it.each<[string, (text: string) => string]>([
    ['as written', (text) => text],
    ['with CRLF', (text) => text.replaceAll('\n', '\r\n')],
    ['with CR', (text) => text.replaceAll('\n', '\r')],
    ['with prose around it', (text) => `Dear CA,\n\nhere: ${text}\n-- \nAnna`],
    ['quoted', eachLine((line) => `> ${line}`.trimEnd())],
    ['quoted twice', eachLine((line) => `> > ${line}`)],
    ['indented', eachLine((line) => `\t${line}`)],
    ['forwarded by RFC 934', eachLine((line) => line.replace(/^-/, '- -'))],
    ['with blanks after each line', eachLine((line) => `${line}  `)],
    ['unfolded', (text) => text.replace(/\n (?=\S)/g, '')],
    ['without the indentation of its folds', (text) => text.replace(/\n (?=\S)/g, '\n')],
    ['with blanks around separators', (text) => text.replace(/[:,]/g, ' \t$& \t')],
    ['in lower case', (text) => text.replace(/^(Proc-Type|MIC-Info).*/gm, (line) => line.toLowerCase())],
    ["in RFC 1424's order of algorithms", (text) => text.replace('RSA-MD5,RSA', 'RSA,RSA-MD5')],
  ])('verifies %s', async (_, change) => {
    expect((await check(change(request))).text?.toString()).toBe(CANONICAL);
  });
});

describe('clear text', () => {
  it('is stuffed, so that no line of it ends the message', () => {
    expect(clear).toContain('\n\n- - a list item\n- -----END PRIVACY-ENHANCED MESSAGE-----\n\n  indented\n');
  });

  it('verifies from a program that does not stuff', async () => {
    const request = `${await clearHeaderFor(Buffer.from('- item\r\n'))}- item\n${END}`;
    expect((await check(request)).text?.toString()).toBe('- item\r\n');
  });

  it.each([
    ['UTF-8', Buffer.from('Grüße')],
    ['Latin-1', Buffer.from('Grüße', 'latin1')],
    ['a DOS code page', Buffer.of(0x47, 0x81, 0x84, 0x94, 0xe1)],
  ])('verifies in %s', async (_, word) => {
    const signed = Buffer.concat([word, Buffer.from('\r\n')]);
    const file = Buffer.concat([Buffer.from(await clearHeaderFor(signed)), word, Buffer.from(`\n${END}`)]);
    expect((await check(decodeText(file))).text).toEqual(signed);
  });

  it('that was changed fails, with advice', async () => {
    expect((await check(clear.replace('indented', 'Indented'))).possession).toEqual({
      kind: 'invalid',
      problem: expect.stringMatching(/MIC does not verify.*MIC-ONLY/),
    });
  });
});

it.each([
  ['9601021504Z', '1996-01-02T15:04:00'],
  ['960102150405Z', '1996-01-02T15:04:05'],
  ['9601021504+0100', '1996-01-02T14:04:00'],
  ['960102150405-0530', '1996-01-02T20:34:05'],
])('reads a prototype with the UTCTime %s', async (written, meant) => {
  const signer = rsaSigner();
  const name = parseName('CN=Anna').der;
  const time = der.element(Tag.utcTime, [Buffer.from(written)]);
  const fields = [
    der.integer(0),
    signer.algorithmDer,
    name,
    der.sequence(time, time),
    name,
    signer.publicKey.der,
  ];
  const certificates = [await encodeSigned(der.sequenceOf(fields), signer)];
  const text = Buffer.from(CANONICAL);
  const message = readSignedMessage(
    encodeSignedMessage({ ...readSignedMessage(encoded), certificates, text }),
  );
  expect(message.originator.notAfter).toEqual(new Date(`${meant}Z`));
  expect((await checkRequest(message)).possession.kind).toBe('valid');
});

it('takes SHA1 as the name of a MIC', async () => {
  const request = await pemRequest('CN=Anna', { signer: rsaSigner('sha1') });
  expect((await check(request.replace('RSA-SHA1', 'SHA1'))).possession).toEqual({
    kind: 'valid',
    algorithms: ['sha1'],
  });
});

it('reads messages that share one END line', () => {
  const messages = readPemMessages(encoded.replace(END, '') + clear);
  expect(messages.map(({ processType }) => processType)).toEqual(['4,MIC-ONLY', '4,MIC-CLEAR']);
});

const certificate = `Originator-Certificate: ${fieldsIn(encoded, 'Originator-Certificate')[0]!.toString('base64')}`;

it.each([
  ['no END line', encoded.replace(END, ''), 'END line is missing'],
  ['no fields', enclose(), 'lacks its Proc-Type'],
  ['prose for a header', enclose('Hello there'), '"Hello there" stands where Proc-Type should'],
  ['no certificate', enclose('Proc-Type: 4,MIC-ONLY'), 'lacks its Originator-Certificate'],
  ['no MIC', enclose('Proc-Type: 4,MIC-ONLY', certificate), 'lacks its MIC-Info'],
  ['two signers', encoded.replace('MIC-Info', `${certificate}\nMIC-Info`), '2 Originator-Certificate fields'],
  ['damaged base64', encoded.replace('\n MI', '\n M!'), 'not base64'],
  ['no issuer to retrieve', enclose('Proc-Type: 4,CRL-RETRIEVAL-REQUEST'), 'lacks its Issuer'],
])('names the fault of a message with %s', (_, text, fault) => {
  expect(() => readPemMessages(text)).toThrow(fault);
});
