// Name rules on a running gateway. src/enrollment/policy/name-policy.spec.ts has the forms of names.
import { describe, expect, it } from 'vitest';
import type { ProfileInput } from '#enrollment/profiles/profile.js';
import { Issuers } from '#issuers/issuers.js';
import { TrustAnchors } from '#modules/ca-operations/trust-anchors.js';
import * as ext from '#pki/x509/extension-builder.js';
import type { Extension } from '#pki/x509/extensions.js';
import { parseGeneralName } from '#pki/x509/general-name.js';
import { parseSubtree } from '#pki/x509/name-constraints.js';
import { formatName } from '#pki/x509/name.js';
import { ConsoleClient, createOperator } from '../admin/support.js';
import { Party } from '../ca-operations/foreign-pki.js';
import { ir, sendCmp } from '../support/cmp-messages.js';
import { OpenSslCmp, signedBy } from '../support/openssl-cmp.js';
import { inspect } from '../support/parts.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const { work } = gateway;
const client = new OpenSslCmp(gateway);
let count = 0;

const profileWith = async (fields: Partial<ProfileInput>) =>
  (await gateway.profile({ name: `p${++count}`, ...fields })).name;
const named = (...names: string[]) => ext.subjectAltName(names.map(parseGeneralName), false);

describe('a request from OpenSSL', () => {
  const mailbox = (address: string) => [
    '-addext',
    `subjectAltName=otherName:1.3.6.1.5.5.7.8.9;UTF8:${address}`,
  ];
  const subject = (text: string) => ['-multivalue-rdn', '-subj', text];
  const inDomain = { domains: ['example.com'], wildcards: false };
  const patterned = { subjectPattern: 'CN=[^,]+,O=Example' };

  it.each([
    [inDomain, mailbox('boss@example.com'), mailbox('boss@bank.test'), 'outside the domains'],
    [inDomain, subject('/CN=printer'), subject('/CN=*'), 'no wildcards'],
    [patterned, subject('/O=Example/CN=x'), subject('/O=Example/CN=x+O=Other'), 'does not match'],
  ])('is held to %j (%#)', async (names, inside, outside, sentence) => {
    const { ref, secret } = await gateway.token({ profile: await profileWith({ names }), uses: 2 });
    const send = async (args: string[]) =>
      client.run(
        'p10cr',
        '-ref',
        ref,
        '-secret',
        `pass:${secret}`,
        '-csr',
        (await work.csr({ args })).path,
        '-certout',
        work.fresh('pem'),
      );
    expect((await send(inside)).code).toBe(0);
    expect(await send(outside)).toMatchObject({ code: 1, output: expect.stringContaining(sentence) });
  });
});

it.each<[string, (name: string) => string]>([
  ['a tab for a space', (name) => name.replace(' ', '\\09')],
  ['a no-break space', (name) => name.replace(' ', '\u00a0')],
  ['a soft hyphen', (name) => name.replace('=', '=\u00ad')],
  [
    'a full-width letter',
    (name) => name.replace(/(?<==)\w/, (letter) => String.fromCharCode(letter.charCodeAt(0) + 0xfee0)),
  ],
  ["the responder's part", (name) => `CN=Res\u200bponder,${name}`],
])("the CA's name is reserved with %s, also as a directory name", async (_, disguise) => {
  const [issuer] = await gateway.get(Issuers).list();
  const name = disguise(formatName(issuer.current.certificate.subject));
  for (const request of [{ subject: name }, { extensions: [named(`dn:${name}`)] }]) {
    const answer = await sendCmp(gateway, ir({ token: await gateway.token() }, request));
    expect(answer).toMatchObject({ status: 2, text: expect.stringContaining('belongs to the CA itself') });
  }
});

it("inspect refuses what the gateway would: the CA's name, and a name beyond the limits", async () => {
  const [issuer] = await gateway.get(Issuers).list();
  const subjects = [formatName(issuer.current.certificate.subject), `CN=${'a'.repeat(60_000)}`];
  const file = work.write(await ir({}, ...subjects.map((subject, id) => ({ id, subject }))));
  const { requests } = await gateway.cliJson('inspect', file, '--profile', 'default');
  expect(requests.map(({ verdict }) => verdict.message)).toEqual([
    expect.stringContaining('belongs to the CA itself'),
    expect.stringContaining('bytes'),
  ]);
});

describe('a host in the common name', () => {
  it('is copied for a token that is bound to the subject, and stays through renewals', async () => {
    const profile = await profileWith({ names: { copyCommonName: true, domains: ['example.com'] } });
    const { ref, secret } = await gateway.token({ profile, subject: 'CN=web.example.com' });
    const first = await client.obtain('ir', ['-ref', ref, '-secret', `pass:${secret}`]);
    const second = await client.obtain('kur', signedBy(first));
    const third = await client.obtain('kur', [...signedBy(second), '-san_nodefault']);
    expect([first, second, third].map(({ x509 }) => x509.subjectAltName)).toEqual(
      Array(3).fill('DNS:web.example.com'),
    );
  });

  it('is not copied unless the profile says so', async () => {
    expect((await client.enroll('web.example.com')).x509.subjectAltName).toBeUndefined();
  });

  it.each([
    ['web.example.com', [], true],
    ['web.example.com', ['-addext', 'subjectAltName=DNS:www.example.com'], true],
    ['web.example.com', ['-addext', 'subjectAltName=DNS:web.example.com'], false],
    ['web.example.com', ['-addext', 'extendedKeyUsage=clientAuth'], false],
    ['Jane Doe', [], false],
  ])('%s with %j makes inspect warn: %s', async (name, args, warns) => {
    const [{ warning }] = (await inspect((await work.csr({ name, args })).pem)).requests;
    expect(warning).toEqual(
      warns ? expect.stringContaining(`${name} is only in the common name`) : undefined,
    );
  });
});

describe('under a vendor CA with name constraints', () => {
  async function enroll(subject: string, extensions: Extension[], names: 'own' | 'any' = 'own') {
    const anchor = `vendor-${++count}`;
    const root = await Party.root(`CN=Root ${count},O=Vendor`);
    const permitted = ['dns:vendor.example', 'email:vendor.example', 'ip:10.0.0.0/8'].map(parseSubtree);
    const factory = await root.ca(undefined, {
      extensions: [ext.basicConstraints(true, 0), ext.nameConstraints(permitted, [])],
    });
    const certificates = [factory.certificate, root.certificate];
    await gateway.get(TrustAnchors).add('test', anchor, { certificates, crls: [] }, 'optional');
    await profileWith({ external: { trustAnchors: [anchor], names } });
    const device = await factory.leaf(subject, { extensions });
    return client.request('ir', [...signedBy(device.files(work)), '-san_nodefault']);
  }
  const permittedName = named('dns:unit.vendor.example');

  it.each([
    ['CN=www.bank.example', [permittedName]],
    ['CN=www．bank．example', []],
    ['CN=*', []],
    ['CN=boss@bank.example', []],
    ['CN=192.0.2.1', [permittedName]],
    ['CN=unit', [named('dn:CN=www.bank.example')]],
  ])('nobody gets %s (%#)', async (subject, extensions) => {
    expect(await enroll(subject, extensions)).toMatchObject({
      holder: undefined,
      output: expect.stringContaining('outside the name constraints of'),
    });
  });

  it('nor does a leaf that is marked as a CA', async () => {
    expect(await enroll('CN=www.bank.example', [ext.basicConstraints(true)])).toMatchObject({
      holder: undefined,
      output: expect.stringMatching(/outside the name constraints of|is not trusted/),
    });
  });

  it.each(['CN=unit.vendor.example', 'CN=unit 7', 'CN=fw:1.2/7', 'CN=00:11:22:33:44:55:66:77'])(
    'a device gets %s',
    async (subject) => {
      expect((await enroll(subject, [permittedName])).holder?.x509.subject).toBe(subject);
    },
  );

  it('external.names: any leaves names to the profile', async () => {
    expect((await enroll('CN=plc.example.com', [permittedName], 'any')).holder?.x509.subject).toBe(
      'CN=plc.example.com',
    );
  });
});

describe('a new token', () => {
  const WARNING = 'Neither the token nor the profile default';

  it.each<[Partial<ProfileInput>, object, boolean]>([
    [{}, { subject: 'CN=a' }, false],
    [{}, { names: ['a.example'] }, false],
    [{ names: { domains: ['example.com'] } }, {}, false],
    [{ names: { allow: ['dns:example.com'] } }, {}, false],
    [{ names: { subjectPattern: 'CN=a', types: [] } }, {}, false],
    [{ names: { subjectPattern: 'CN=a' } }, {}, true],
    [{ names: { allow: ['dns:example.com', 'upn:*'] } }, {}, true],
    [{ names: { types: [], subject: { CN: {} } } }, {}, true],
    [{ names: { types: [], subject: { CN: { pattern: 'unit-[0-9]+' } } } }, {}, false],
    [{ names: { deny: ['dns:example.com'] } }, {}, true],
    [{ names: { domains: ['example.com'] } }, { ra: ['default'] }, true],
  ])('under %j with %j has a warning: %s', async (fields, options, warns) => {
    const { warnings } = await gateway.token({ profile: await profileWith(fields), ...options });
    expect(warnings).toHaveLength(warns ? 1 : 0);
  });

  it('for any name is warned of on standard error, and once in an import', async () => {
    const created = await gateway.cli('tokens', 'create', '--json');
    expect([created.code, created.stderr, JSON.parse(created.stdout).warnings]).toEqual([
      0,
      expect.stringContaining(`Warning: ${WARNING}`),
      [expect.stringContaining(WARNING)],
    ]);
    const imported = await gateway.cli(
      'tokens',
      'import',
      work.write('ref,subject\na,CN=a\nb,\nc,\n', 'csv'),
    );
    expect([imported.code, imported.stderr.trim().split('\n')]).toEqual([
      0,
      [expect.stringContaining(`2 of 3 tokens: ${WARNING}`)],
    ]);
  });

  it('for any name is warned of in the API and the console', async () => {
    const { api, name, password } = await createOperator(gateway, 'issuing', 'admin');
    expect((await api.call('POST', '/api/tokens', {})).body.warnings).toEqual([
      expect.stringContaining(WARNING),
    ]);
    const browser = new ConsoleClient(gateway);
    await browser.logIn({ name, password });
    expect((await browser.post('/tokens/new', {})).text).toContain(WARNING);
  });
});

it('name rules come back as they went in, from the API, the console and the command', async () => {
  const names = {
    allow: ['dns:*', 'ip:2001:db8::/32', 'dn:O=Example\\, Inc.'],
    deny: ['email:ceo@example.com'],
    subject: { CN: { required: true, pattern: '[^<]+', max: 1 }, '2.5.4.17': { fixed: '01067', max: 1 } },
    copyCommonName: true,
  };
  const fields = { names, policies: ['2.23.140.1.2.1'], renewal: { window: '30d', requireNewKey: true } };
  const { api, name, password } = await createOperator(gateway, 'editing', 'admin');
  const { body: stored } = await api.call('PUT', '/api/profiles/ruled', fields);
  expect(stored).toMatchObject(fields);

  const { stdout: shown } = await gateway.cli('profiles', 'show', 'ruled');
  expect(await gateway.cliJson('profiles', 'apply', work.write(shown, 'yaml'))).toEqual(stored);
  expect((await api.call('PUT', '/api/profiles/ruled', await api.get('/api/profiles/ruled'))).body).toEqual(
    stored,
  );
  const browser = new ConsoleClient(gateway);
  await browser.logIn({ name, password });
  expect((await browser.get('/profiles/ruled')).text).toContain('ip:2001:db8::/32');
  expect(JSON.stringify((await api.get('/api/openapi.json')).paths['/api/profiles/{name}'])).toContain(
    '"fixed"',
  );
});
