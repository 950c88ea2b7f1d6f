import { createPrivateKey, X509Certificate } from 'node:crypto';
import { beforeAll, describe, expect, it } from 'vitest';
import { readCertificates, readPkiFiles, readPrivateKey } from '#runtime/read-pki-files.js';
import { OldCa } from '../support/old-ca.js';
import { Workspace } from '../support/workspace.js';

const PASSWORD = 'Grüße, € 1';
const work = new Workspace();
let root: OldCa;
let ca: OldCa;

beforeAll(async () => {
  ca = await OldCa.root(work, 'RSA CA', { key: await work.key('rsa:2048') });
  root = await OldCa.root(work, 'EC CA');
});

const read = (paths: string[], password = PASSWORD) => readPkiFiles(paths, async () => password);
const keyOf = ({ key }: OldCa) => createPrivateKey(work.read(key));
const derOf = ({ cert }: OldCa) => new X509Certificate(work.read(cert)).raw;

async function made(...args: string[]) {
  const path = work.fresh();
  await work.openssl(...args, '-out', path);
  return path;
}

const pkcs12 = (options: string, password = PASSWORD) =>
  made(
    ...['pkcs12', '-export', '-inkey', ca.key, '-in', ca.cert, '-certfile', root.cert],
    ...['-passout', `pass:${password}`, ...options.split(' ').filter(Boolean)],
  );

describe('PKCS#12', () => {
  it.each([
    ['OpenSSL 3: AES-256 and SHA-256', ''],
    ['-legacy: 40-bit RC2, 3DES and SHA-1', '-legacy'],
    [
      "Windows' TripleDES-SHA1, with its attributes",
      '-keypbe PBE-SHA1-3DES -certpbe PBE-SHA1-3DES -macalg sha1 -iter 2000 -LMK -keysig -CSP Provider -name ca',
    ],
    ['128-bit RC2 and two-key 3DES', '-legacy -certpbe PBE-SHA1-RC2-128 -keypbe PBE-SHA1-2DES'],
    ['AES-128 and SHA-512', '-certpbe aes-128-cbc -keypbe aes-128-cbc -macalg sha512'],
    ['a MAC alone', '-certpbe NONE -keypbe NONE -nomaciter'],
    ['no MAC', '-nomac -certpbe PBE-SHA1-3DES'],
  ])('reads %s', async (_, options) => {
    const { privateKeys, certificates } = await read([await pkcs12(options)]);
    expect(privateKeys.map((key) => key.equals(keyOf(ca)))).toEqual([true]);
    expect(certificates.map(({ der }) => der)).toEqual([derOf(ca), derOf(root)]);
  });

  it.each(['', '-legacy'])('asks for no password where it is empty (%s)', async (options) => {
    const files = await readPkiFiles([await pkcs12(options, '')], () => Promise.reject(new Error('asked')));
    expect(files.privateKeys[0].equals(keyOf(ca))).toBe(true);
  });

  it.each(['', '-legacy', '-nomac'])('refuses a wrong password (%s)', async (options) => {
    await expect(read([await pkcs12(options)], 'guess')).rejects.toThrow('The password is wrong');
  });

  it('refuses a file that was changed, even where nothing is encrypted', async () => {
    const file = work.read(await pkcs12('-certpbe NONE -keypbe NONE'));
    file[file.indexOf('RSA CA')] ^= 1;
    await expect(read([work.write(file)])).rejects.toThrow('the file is damaged');
  });
});

describe('keys', () => {
  const forms = [
    ['PKCS#8 in DER', 'pkcs8 -topk8 -nocrypt -outform DER'],
    ['the traditional form', 'pkey -traditional'],
    ['the traditional form in DER', 'pkey -outform DER'],
    ['encrypted PKCS#8', 'pkcs8 -topk8'],
    ['encrypted PKCS#8 in DER, with 3DES', 'pkcs8 -topk8 -v1 PBE-SHA1-3DES -outform DER'],
    ['the traditional form with DEK-Info', 'pkey -traditional -des3'],
  ];

  it.each(forms)('reads %s', async (_, command) => {
    for (const source of [ca, root]) {
      const path = await made(...command.split(' '), '-in', source.key, '-passout', `pass:${PASSWORD}`);
      const [key] = (await read([path])).privateKeys;
      expect(key.export({ format: 'jwk' })).toEqual(keyOf(source).export({ format: 'jwk' }));
    }
  });

  it.each(forms.slice(3))('refuses a wrong password for %s', async (_, command) => {
    const path = await made(...command.split(' '), '-in', ca.key, '-passout', `pass:${PASSWORD}`);
    await expect(read([path], 'guess')).rejects.toThrow(`${path}: The password is wrong`);
  });

  it('names a cipher that is too old, and does not blame the password', async () => {
    const legacy = ['-provider', 'legacy', '-provider', 'default', '-passout', `pass:${PASSWORD}`];
    const path = await made('pkcs8', '-topk8', '-v1', 'PBE-MD5-DES', '-in', ca.key, ...legacy);
    await expect(read([path])).rejects.toThrow('encrypted with DES or RC2');
  });

  it('reads key, certificate and CRL from one file that Notepad saved as Unicode', async () => {
    const key = await made(
      'pkey',
      '-traditional',
      '-aes256',
      '-in',
      root.key,
      '-passout',
      `pass:${PASSWORD}`,
    );
    const text = [root.cert, key, await root.crl()].map((path) => work.read(path)).join('our CA\n');
    const files = await read([work.write(Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le'))]);
    expect(files.privateKeys[0].equals(keyOf(root))).toBe(true);
    expect(files.certificates[0].der).toEqual(derOf(root));
    expect(files.crls[0].number).toBe(256n);
  });

  it('names a file that holds something else', async () => {
    const { path } = await work.csr();
    await expect(read([path])).rejects.toThrow(`${path}: The file holds no private key, certificate or CRL.`);
  });
});

it('gives a command without a password option the same forms, and says what to do with an encrypted file', async () => {
  const open = await pkcs12('-keypbe NONE -certpbe NONE', '');
  expect(await readCertificates(open)).toHaveLength(2);
  const key = await readPrivateKey(open);
  const locked = key.export({ type: 'pkcs8', format: 'pem', cipher: 'aes-256-cbc', passphrase: PASSWORD });
  const both = work.write(`${locked}${work.read(ca.cert)}`);
  expect(await readCertificates(both)).toHaveLength(1);
  await expect(readPrivateKey(both)).rejects.toThrow('is encrypted, and no password is taken here');
});
