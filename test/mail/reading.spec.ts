import { beforeAll, describe, expect, it } from 'vitest';
import { readMessage } from '#dispatch/read-message.js';
import { readMail } from '#modules/transports/mail/format/read-mail.js';
import { looksLikePkcs10 } from '#pki/csr/pkcs10.js';
import { attempt } from '#pki/errors.js';
import { Workspace } from '../support/workspace.js';

const work = new Workspace();
const limits = { messageSize: 2 ** 20, asn1Depth: 64, wrappingLayers: 3, requestsPerMessage: 2 };
const recognizes = (bytes: Buffer) => {
  const message = attempt(() => readMessage(bytes, limits));
  return message?.kind === 'ber' && looksLikePkcs10(message.node);
};

const HEADER = 'From: alice@example.com\r\nSubject: request\r\n';
const entity = (headers: string, body: string) => `${headers}\r\n\r\n${body.replace(/\r?\n/g, '\r\n')}`;
const plain = (text: string, parameters = '') => entity(`Content-Type: text/plain${parameters}`, text);
const html = (text: string) => entity('Content-Type: text/html; charset=utf-8', text);
const file = (type: string, name: string, content: Buffer | string) =>
  entity(
    `Content-Type: ${type}\r\nContent-Disposition: attachment; filename="${name}"\r\nContent-Transfer-Encoding: base64`,
    Buffer.from(content).toString('base64').replace(/.{76}/g, '$&\n'),
  );
let boundaries = 0;
function multipart(kind: string, ...parts: string[]) {
  const boundary = `b${++boundaries}x`;
  const body = parts.map((part) => `--${boundary}\n${part}\n`).join('');
  return entity(`Content-Type: multipart/${kind}; boundary=${boundary}`, `${body}--${boundary}--\n`);
}
const attached = (...parts: string[]) => multipart('mixed', plain('Please see the attachment.'), ...parts);
const forwarded = (inner: string) => attached(entity('Content-Type: message/rfc822', HEADER + inner));
const quote = (text: string) => text.replace(/^/gm, '> ');
const lines = (text: string, format: (line: string) => string) =>
  text.trimEnd().split('\n').map(format).join('');

const read = (mail: string) => readMail(Buffer.from(HEADER + mail), { limits, recognizes });
const found = async (mail: string) => (await read(mail)).requests.map(({ bytes }) => bytes);

let pem: string, der: Buffer, key: string, certificate: string;
let others: string[];
const derOf = (text: string) => Buffer.from(text.replace(/-----.*-----/g, ''), 'base64');

beforeAll(async () => {
  key = await work.key();
  [pem, ...others] = await Promise.all(
    ['a', 'b', 'c'].map(async (name) => String((await work.csr({ name, key })).pem)),
  );
  der = derOf(pem);
  certificate = work.fresh('pem');
  await work.openssl('req', '-x509', '-key', key, '-subj', '/CN=alice', '-out', certificate);
});

async function signed(content: string | Buffer, ...options: string[]) {
  const path = work.fresh('eml');
  await work.openssl(
    'cms',
    '-sign',
    '-in',
    work.write(content),
    '-signer',
    certificate,
    '-inkey',
    key,
    '-out',
    path,
    ...options,
  );
  return work.read(path);
}

describe('a request is found', () => {
  it.each<[string, () => string | Promise<string>]>([
    ['under its own type', () => attached(file('application/pkcs10', 'a.p10', der))],
    ['under an x- type', () => attached(file('application/x-pkcs10', 'a', der))],
    ['as octet-stream', () => attached(file('application/octet-stream', 'A.CSR', pem))],
    ['under any name and type', () => attached(file('application/x-unknown', 'request.bin', der))],
    [
      'in a text file from Notepad',
      () => attached(file('text/plain', 'a.txt', Buffer.from(`\ufeff${pem}`, 'utf16le'))),
    ],
    ['as the whole mail', () => file('application/pkcs10', 'a.p10', der)],
    [
      'beside a logo and a certificate',
      () =>
        attached(
          file('image/png', 'logo.png', '\x89PNG'),
          file('application/x-pem-file', 'old.pem', work.read(certificate)),
          file('application/pkcs10', 'a.p10', der),
        ),
    ],
    [
      'once where it is pasted and attached',
      () => multipart('mixed', plain(pem), file('application/pkcs10', 'a.p10', der)),
    ],
    ['in a mail without MIME', () => `\r\nHello,\r\n\r\n${pem}\r\n-- \r\nAlice`],
    ['in an indented paste', () => plain(pem.replace(/^/gm, '    '))],
    ['as bare base64', () => plain(`Here it is:\n\n${pem.replace(/-----.*\n/g, '')}\nThanks, Alice`)],
    [
      'in quoted-printable',
      () =>
        entity(
          'Content-Type: text/plain; charset=iso-8859-1\r\nContent-Transfer-Encoding: quoted-printable',
          `Gr=FC=DFe\n${pem.replaceAll('=', '=3D').replace(/^[\w+/]{40}/gm, '$&=\n')}`,
        ),
    ],
    [
      'in flowed text',
      () => plain(pem.replace('CERTIFICATE ', '$&\n').replaceAll('\nM', ' \nM'), '; format=flowed'),
    ],
    [
      'in flowed text with DelSp',
      () => plain(pem.replace(/^.{20}/gm, '$& \n'), '; format=flowed; delsp=yes'),
    ],
    [
      'with the dashes of a word processor',
      () => plain(pem.replaceAll('-----', '\u2014\u2013'), '; charset=utf-8'),
    ],
    [
      'in HTML with a div for each line',
      () => html(lines(pem, (line) => `<div>${line.replaceAll('+', '&#43;')}</div>`)),
    ],
    [
      'in HTML from Word',
      () =>
        html(
          `<head><style><!-- p {} --></style></head>${lines(pem, (line) => `<p class=MsoNormal><span\nlang=DE>${line.replace(' R', '\nR')}<o:p></o:p></span></p>\n\n`)}`,
        ),
    ],
    ['in HTML from a script', () => html(`<body>${pem}</body>`)],
    [
      'in HTML beside a logo',
      () =>
        multipart(
          'related',
          html(lines(pem, (line) => `${line}<wbr><br>\n`)),
          file('image/png', 'logo.png', '\x89PNG'),
        ),
    ],
    [
      'in HTML whose plain twin is a stub',
      () => multipart('alternative', plain('Use an HTML reader.'), html(`<pre>${pem}</pre>`)),
    ],
    ['in a forwarded mail', () => forwarded(forwarded(attached(file('application/pkcs10', 'a.p10', der))))],
    [
      'in an attached .eml file',
      () => attached(file('application/octet-stream', 'fwd.eml', HEADER + plain(pem))),
    ],
    ['in a mail forwarded as a quotation', () => plain(`Begin forwarded message:\n\n${quote(quote(pem))}`)],
    [
      'and not the one that a reply quotes',
      () => plain(`Corrected:\n${pem}\nYou wrote:\n${quote(others[0])}`),
    ],
    [
      'beside a PGP signature',
      () =>
        plain(
          `-----BEGIN PGP SIGNED MESSAGE-----\n\n${pem.replace(/^-/gm, '- -')}-----BEGIN PGP SIGNATURE-----\n`,
        ),
    ],
    [
      'in a clear-signed S/MIME mail',
      async () => String(await signed(attached(file('application/pkcs10', 'a.p10', der)))),
    ],
    [
      'in an opaque S/MIME mail',
      async () => String(await signed(attached(file('application/pkcs10', 'a.p10', der)), '-nodetach')),
    ],
    [
      'in a streamed opaque S/MIME mail that is forwarded',
      async () => forwarded(String(await signed(plain(pem), '-nodetach', '-stream'))),
    ],
  ])('%s', async (_name, mail) => {
    expect(await found(await mail())).toEqual([der]);
  });

  it('twice in one text or one file', async () => {
    const both = [der, derOf(others[0])];
    expect(await found(plain(`${pem}and\n${others[0]}`))).toEqual(both);
    expect(await found(attached(file('text/plain', 'all.csr', pem + others[0])))).toEqual(both);
  });

  it('with its signature left on, where the request itself is signed', async () => {
    const renewal = await signed(der, '-nodetach', '-binary', '-outform', 'DER');
    expect(await found(file('application/pkcs7-mime', 'smime.p7m', renewal))).toEqual([renewal]);
  });

  it.each(['p10', 'p7m', 'csr', 'req', 'crq', 'pki'])(
    'in a damaged .%s file, so that its fault can be named',
    async (ending) => {
      expect(await found(attached(file('application/octet-stream', `a.${ending}`, 'damaged')))).toEqual([
        Buffer.from('damaged'),
      ]);
    },
  );

  it('after one that is cut short', async () => {
    expect(await found(plain(others[0].slice(0, 100) + '\n' + pem))).toEqual([expect.any(Buffer), der]);
  });
});

it.each([
  ['plain text', plain],
  ['HTML', html],
])('says that it stops searching %s after 2 MiB, and still takes the attachments', async (_name, format) => {
  const body = format(`${'.'.repeat(2 * 2 ** 20)}\n${others[0]}`);
  expect(await read(multipart('mixed', body, file('application/pkcs10', 'a.p10', der)))).toMatchObject({
    requests: [{ bytes: der }],
    remarks: [expect.stringContaining('only its start was searched')],
  });
});

describe('a privacy-enhanced message keeps its lines', () => {
  const message = `-----BEGIN PRIVACY-ENHANCED MESSAGE-----\nProc-Type: 4,MIC-CLEAR\nMIC-Info: RSA-MD5,RSA,\n ${'A'.repeat(90)}\n\nText & more\n-----END PRIVACY-ENHANCED MESSAGE-----\n`;
  const escaped = message.replace('&', '&amp;').replace(/^ /gm, '&nbsp;');

  it.each([
    ['in plain text', plain(`Hello\n\n${message}\nAlice`)],
    ['in a quotation', plain(quote(message).replace(/ $/gm, ''))],
    ['in flowed text', plain(message.replace(/^ /gm, '  '), '; format=flowed')],
    ['in HTML paragraphs', html(lines(`${escaped}Alice`, (line) => `<p>${line || '&nbsp;'}</p>\n`))],
    ['in HTML with line breaks', html(lines(escaped, (line) => `${line}<br>\n`))],
  ])('%s', async (_name, mail) => {
    expect((await found(mail)).map(String)).toEqual([message]);
  });
});

describe('a remark names', () => {
  const nested = (depth: number): string => (depth === 0 ? plain(pem) : forwarded(nested(depth - 1)));

  it.each<[string, () => string, RegExp]>([
    ['too many requests', () => plain(pem + others.join('')), /limit of 2 requests/],
    ['too many layers', () => nested(4), /limit of 3 layers/],
    ['too many parts', () => attached(...Array(1001).fill(plain('x'))), /more than 1000 parts/],
    [
      'too many parts in attached mails together',
      () => attached(...Array(2).fill(file('message/rfc822', 'a', attached(...Array(500).fill(plain('x')))))),
      /more than 1000 parts/,
    ],
    [
      'too large headers together',
      () => attached(...Array(5).fill(entity(`X-Filler: ${'x'.repeat(110_000)}`, 'x'))),
      /headers in the mail have more than/,
    ],
    ['too many lines', () => plain('\n'.repeat(500_000)), /more than 500000 lines/],
    [
      'too many lines in an encoded body',
      () => entity('Content-Transfer-Encoding: base64', 'CgoK'.repeat(170_000)),
      /more than 500000 lines/,
    ],
    [
      'too many lines in an attachment',
      () => attached(file('text/plain', 'a.txt', '\r'.repeat(500_000))),
      /more than 500000 lines/,
    ],
    ['too many blocks', () => plain('-----BEGIN X-----\n'.repeat(1001)), /more than 1000 parts/],
    ['a private key', () => attached(file('text/plain', 'a.key', work.read(key))), /private key/],
    ["Outlook's own format", () => attached(file('application/ms-tnef', 'winmail.dat', 'x')), /rich text/],
  ])('%s', async (_name, mail, remark) => {
    expect(await read(mail())).toMatchObject({
      requests: [],
      remarks: [expect.stringMatching(remark)],
      headers: { replyTo: 'alice@example.com' },
    });
  });

  it('nothing at the limit of layers', async () => {
    expect(await read(nested(3))).toMatchObject({ requests: [{ bytes: der }], remarks: [] });
  });
});

it.each([
  ['Reply-To: Team: bob@example.com, carol@example.com;', 'bob@example.com'],
  ['Reply-To: bob@xn--mnchen-3ya.example', 'bob@xn--mnchen-3ya.example'],
  ['Reply-To: jürgen@example.com', 'alice@example.com'],
  ['Reply-To: undisclosed-recipients:;', 'alice@example.com'],
  ['Reply-To: bob%elsewhere.example@example.com', 'alice@example.com'],
  ['Reply-To: "bob@elsewhere.example"@example.com', 'alice@example.com'],
])('answers "%s" at %s', async (header, address) => {
  expect((await read(`${header}\r\n${plain('')}`)).headers.replyTo).toBe(address);
});

it.each([
  ['jürgen@münchen.example', 'jürgen@xn--mnchen-3ya.example'],
  ['用户@example.com', '用户@example.com'],
  ['jürgen%elsewhere.example@example.com', undefined],
  ['jürgen＠elsewhere.example@example.com', undefined],
  ['j\u202eürgen@example.com', undefined],
  [`${'ü'.repeat(125)}@example.com`, undefined],
])('answers a mail from %s at %s', async (from, address) => {
  const { headers } = await readMail(Buffer.from(`From: ${from}\r\n\r\n`), { limits, recognizes });
  expect(headers.replyTo).toBe(address);
});
