import { createPrivateKey, randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import MailComposer from 'nodemailer/lib/mail-composer';
import { describe, expect, it } from 'vitest';
import { encodeFrame, FrameType } from '#dispatch/tcp/frames.js';
import { buildFullRequest } from '#modules/protocols/cmc/format/request-builder.js';
import { armor } from '#pki/files/armor.js';
import { parseGeneralName } from '#pki/x509/general-name.js';
import { parseName } from '#pki/x509/name-parser.js';
import { ir, newSigner } from '../support/cmp-messages.js';
import { inspect } from '../support/parts.js';
import { pemRequest } from '../support/pem-messages.js';
import { hasSamples, sample } from '../support/samples.js';
import { BIN, useGateway } from '../support/test-gateway.js';
import { Workspace } from '../support/workspace.js';

const work = new Workspace();
const SECRET = 'never-to-be-shown';
const order = {
  subject: parseName('CN=device'),
  names: [parseGeneralName('dns:a.example')],
  signer: newSigner(),
};
const REQUESTS = {
  cmp: () => ir({ token: { ref: 'ref', secret: SECRET } }),
  cmc: () => buildFullRequest({ ...order, reference: 'ref', secret: SECRET }, randomBytes(16)),
  pkcs10: async () => (await work.csr({ password: SECRET })).pem,
  pem: async () => Buffer.from(await pemRequest('CN=device')),
};
const asText = (request: Buffer) =>
  request[0] === 0x30 ? armor('CERTIFICATE REQUEST', request) : String(request);
const mailWith = (...contents: Buffer[]) =>
  new MailComposer({
    from: 'a@example.com',
    text: 'Hello',
    attachments: contents.map((content) => ({ filename: 'a.bin', content })),
  })
    .compile()
    .build();

describe.each(Object.entries(REQUESTS))('a %s request', (protocol, build) => {
  it.each<[string, (request: Buffer) => Promise<Buffer> | Buffer | string]>([
    ['as it is', (request) => request],
    [
      'in UTF-16 with CRLF',
      (request) => Buffer.from(`\ufeff${asText(request).replace(/\n/g, '\r\n')}`, 'utf16le'),
    ],
    ['quoted among prose', (request) => `Please look:\n\n${asText(request).replace(/^/gm, '> ')}\nThanks`],
    ['in a saved mail', mailWith],
  ])('reads the same %s, and shows no secret', async (_, save) => {
    const inspection = await inspect(await save(await build()));
    expect(inspection).toMatchObject({
      protocol,
      problem: undefined,
      requests: [{ subject: 'CN=device', possession: 'valid' }],
    });
    expect(JSON.stringify(inspection)).not.toContain(SECRET);
  });
});

describe('inspect', () => {
  const gateway = useGateway();

  it('names the token, the protection and the controls of a CMC request', async () => {
    expect(await inspect(await REQUESTS.cmc())).toMatchObject({
      sender: 'token "ref"',
      protection:
        'signature (sha256), which verifies under the key that it asks to certify; identity proof under a shared secret',
      details: { controls: ['senderNonce', 'identification', 'identityProofV2', 'popLinkRandom'] },
      requests: [{ key: 'P-256', names: ['dns:a.example'], controls: ['popLinkWitnessV2'] }],
    });
  });

  it('finds a proof that does not verify', async () => {
    const changed = Buffer.from(
      (await REQUESTS.cmc()).toString('latin1').replace('device', 'devise'),
      'latin1',
    );
    expect(await inspect(changed)).toMatchObject({
      protection: expect.stringContaining('verifies under nothing enclosed'),
      requests: [{ subject: 'CN=devise', possession: 'invalid' }],
    });
  });

  it('reads a TCP frame, and several requests in one file', async () => {
    const frame = encodeFrame({ version: 10, closes: true }, FrameType.request, await REQUESTS.cmp());
    expect(await inspect(frame)).toMatchObject({
      details: { frame: 'request, in the TCP framing of version 10' },
      requests: [{}],
    });
    const two = [await REQUESTS.pkcs10(), await REQUESTS.pkcs10()];
    expect((await inspect(Buffer.concat(two))).requests).toHaveLength(2);
    expect((await inspect(await mailWith(...two))).requests).toHaveLength(2);
  });

  it("explains the gateway's answers", async () => {
    const answerTo = async (request) => inspect((await gateway.post('/enroll', await request)).body);
    expect(await answerTo(ir({ token: await gateway.token() }))).toMatchObject({
      type: 'CMP initialization response (ip)',
      details: { responses: [expect.stringMatching(/^0: accepted; certificate \w+ for CN=device$/)] },
    });
    expect(await answerTo(REQUESTS.cmc())).toMatchObject({
      type: 'CMC Full PKI Response',
      protection: expect.stringContaining('which verifies under the enclosed certificate'),
      details: { status: [expect.stringContaining('failed, badIdentity')] },
    });
  });

  it('says what a file is that is no request', async () => {
    const [key, certificate] = [await work.key(), work.fresh('pem')];
    await work.openssl('req', '-x509', '-key', key, '-subj', '/CN=a', '-out', certificate);
    const files = [
      work.read(certificate),
      work.read(key),
      createPrivateKey(work.read(key)).export({ type: 'sec1', format: 'der' }),
      (await gateway.request('/ca/default.crl')).body,
    ];
    expect(await Promise.all(files.map(async (file) => (await inspect(file)).type))).toEqual([
      'X.509 certificate',
      'private key, which must stay secret',
      'private key, which must stay secret',
      'certificate revocation list',
    ]);
    expect((await inspect('')).problem).toBe('The message is empty.');
    expect(await inspect((await REQUESTS.cmp()).subarray(0, 200))).toMatchObject({
      protocol: 'cmp',
      problem: expect.any(String),
    });
  });
});

describe('the command', () => {
  const run = (...args: string[]) => work.run(process.execPath, [BIN, 'inspect', ...args]);

  it('says whether a profile would take the request, and creates no installation', async () => {
    const { path } = await work.csr({ args: ['-sha1'] });
    const verdictUnder = async (profile: string) =>
      JSON.parse((await run(path, '--profile', profile, '--json')).stdout).requests[0].verdict;
    expect(await verdictUnder('default')).toMatchObject({
      passes: false,
      message: expect.stringMatching(/sha-?1.*legacy/i),
    });
    expect(await verdictUnder('legacy')).toMatchObject({
      passes: true,
      wouldIssue: { subject: 'CN=device' },
    });
    expect(existsSync(work.path('data'))).toBe(false);
  });

  it('fails for a file that it cannot read, and names the cause', async () => {
    expect(await run(work.write('a shopping list'))).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('neither DER, PEM nor base64'),
    });
  });
});

describe.runIf(hasSamples)("real clients' messages", () => {
  /** Where OpenSSL's verdict in the manifest is "no" for another reason than a bad signature. */
  const POSSESSION = {
    'pkcs10/universalstring-subject.der': 'valid',
    'pkcs10/ec-frp256v1.der': 'unsupported',
    'pkcs10/dh-static-pop.der': 'unsupported',
    'pkcs10/ml-dsa-44.pem': 'unsupported',
    'pkcs10/rsa-md4.der': 'unsupported',
  };
  const rows = hasSamples
    ? String(sample('MANIFEST.tsv'))
        .trim()
        .split('\n')
        .slice(1)
        .map((line) => line.split('\t'))
    : [];

  it.each(rows.map((row) => [row[0], row[5], row[9]]))('%s', async (file, kind, verifies) => {
    const { protocol, type, problem, requests } = await inspect(sample(file));
    expect(protocol).toBe(kind === 'crmf' ? kind : file.split('/')[0]);
    if (file.includes('corrupt-key')) return expect(problem).toContain('RSA public key');
    expect(problem).toBeUndefined();
    if (kind.startsWith('cmp-')) expect(type).toContain(`(${kind.slice(4).replace(/^conf$/, 'pkiconf')})`);
    const expected =
      POSSESSION[file] ??
      { yes: 'valid', no: 'invalid' }[verifies] ??
      (file.includes('raverified') && 'raVerified');
    expect(requests.map(({ possession }) => possession)).toEqual(expected ? [expected] : []);
  });
});
