import { describe, expect, it } from 'vitest';
import { Certificates, operatorOrigin } from '#enrollment/certificates/certificates.js';
import { Tokens } from '#enrollment/credentials/tokens.js';
import { Approvals } from '#enrollment/issuance/approvals.js';
import { Requests } from '#enrollment/requests.js';
import * as der from '#pki/asn1/der.js';
import { extendedKeyUsage, extension, keyUsage, subjectAltName } from '#pki/x509/extension-builder.js';
import { KEY_PURPOSES, keyPurposesIn, keyUsagesIn } from '#pki/x509/extensions.js';
import { parseGeneralName } from '#pki/x509/general-name.js';
import { parseName } from '#pki/x509/name-parser.js';
import { formatName } from '#pki/x509/name.js';
import { DAY } from '#runtime/clock.js';
import { ir, sendCmp } from '../support/cmp-messages.js';
import { OpenSslCmp, signedBy } from '../support/openssl-cmp.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const { work } = gateway;
let count = 0;

async function ask(profile, request = {}, tokenOptions = {}) {
  const { name } = await gateway.profile({ name: `p${++count}`, ...profile });
  const token = await gateway.token({ profile: name, ...tokenOptions });
  return { token, ...(await sendCmp(gateway, ir({ token }, request))) };
}

const named = (...names: string[]) => ({ extensions: [subjectAltName(names.map(parseGeneralName), false)] });

describe('names', () => {
  const inDomain = { names: { domains: ['example.com'], wildcards: false, types: ['dns', 'email', 'uri'] } };

  it('inside the rules pass', async () => {
    expect(
      (await ask(inDomain, named('a.EXAMPLE.com', 'me@example.com', 'https://example.com/x'))).status,
    ).toBe(0);
  });

  it.each([
    [named('notexample.com'), 'outside the domains'],
    [named('example.com.evil.test'), 'outside the domains'],
    [named('example.com@evil.test'), 'outside the domains'],
    [named('https://example.com@evil.test/'), 'outside the domains'],
    [{ subject: 'CN=bank.test' }, 'outside the domains'],
    [{ subject: 'CN=a,emailAddress=boss@bank.test' }, 'outside the domains'],
    [{ subject: 'CN=bank.test\\00.example.com' }, 'NUL character'],
    [
      {
        extensions: [
          extension('2.5.29.17', der.sequence(der.implicit(2, der.ia5String('bank.test\0.example.com')))),
        ],
      },
      'not a valid name',
    ],
    [named('*.example.com'), 'no wildcards'],
    [named('10.0.0.1'), 'no names of the type ip'],
    [{ subject: null }, 'has no subject'],
  ])('outside the rules are refused (%#)', async (request, sentence) => {
    expect(await ask(inDomain, request)).toMatchObject({
      status: 2,
      text: expect.stringContaining(sentence),
    });
  });

  it('must match the whole subject pattern', async () => {
    const rules = { names: { subjectPattern: 'CN=\\w+,O=Example' } };
    expect((await ask(rules, { subject: 'CN=a,O=Example' })).status).toBe(0);
    expect((await ask(rules, { subject: 'CN=a,O=Example,C=XX' })).status).toBe(2);
  });

  it("keep the client's bytes where the text is the token's, and take the token's where it only compares equal", async () => {
    const asPrintableString = 'CN=#130161';
    expect(
      (await ask({}, { subject: asPrintableString }, { subject: 'CN=a' })).certificate.subject.der,
    ).toEqual(parseName(asPrintableString).der);
    const reversed = await ask({}, { subject: 'O=B,CN=A' }, { subject: 'CN=a,O=b' });
    expect([reversed.status, formatName(reversed.certificate.subject)]).toEqual([1, 'CN=a,O=b']);
  });

  it('make subjectAltName critical beside an empty subject', async () => {
    const { certificate } = await ask({}, { subject: null, ...named('a.example') });
    expect(certificate.extensions.find(({ id }) => id === '2.5.29.17').critical).toBe(true);
  });
});

describe('extensions', () => {
  it('are narrowed to what the profile and the key allow, and the answer says so', async () => {
    const extensions = [
      keyUsage(['digitalSignature', 'keyEncipherment']),
      extendedKeyUsage([KEY_PURPOSES.clientAuth, KEY_PURPOSES.ocspSigning]),
    ];
    const { status, certificate } = await ask({}, { extensions });
    expect([status, keyUsagesIn(certificate.extensions), keyPurposesIn(certificate.extensions)]).toEqual([
      1,
      ['digitalSignature'],
      [KEY_PURPOSES.clientAuth],
    ]);
  });

  it('are copied or added only as the profile lists', async () => {
    const profile = { extensions: { copy: ['1.2.3.1'], add: [{ id: '1.2.3.3', value: '0500' }] } };
    const { certificate } = await ask(profile, {
      extensions: ['1.2.3.1', '1.2.3.2'].map((id) => extension(id, der.NULL)),
    });
    expect(certificate.extensions.map(({ id }) => id).filter((id) => id.startsWith('1.2.3.'))).toEqual([
      '1.2.3.3',
      '1.2.3.1',
    ]);
    await expect(gateway.profile({ name: 'unsafe', extensions: { copy: ['2.5.29.19'] } })).rejects.toThrow(
      'the gateway sets itself',
    );
  });

  it('make a CA only under a CA profile, within constraints that OpenSSL enforces', async () => {
    await gateway.profile({ name: 'sub-ca', ca: { permitted: ['dns:example.com', 'ip:10.0.0.0/8'] } });
    const ca = await new OpenSslCmp(gateway).enroll('Sub CA', { profile: 'sub-ca' });
    const verdictFor = async (name: string) => {
      const leaf = work.fresh('pem');
      await work.openssl(
        'req',
        '-x509',
        '-key',
        await work.key(),
        '-subj',
        '/CN=leaf',
        '-addext',
        `subjectAltName=${name}`,
        '-CA',
        ca.cert,
        '-CAkey',
        ca.key,
        '-out',
        leaf,
      );
      return (
        await work.run('openssl', ['verify', '-CAfile', await gateway.caFile(), '-untrusted', ca.cert, leaf])
      ).code;
    };
    expect([
      await verdictFor('DNS:a.example.com,IP:10.1.1.1'),
      await verdictFor('DNS:bank.test'),
      await verdictFor('IP:11.0.0.1'),
    ]).toEqual([0, 2, 2]);
  });
});

describe('approval', () => {
  const latest = async () => (await gateway.pending())[0].id;

  it('can take two different operators', async () => {
    await ask({ approvals: 2 });
    const id = await latest();
    expect((await gateway.approve(id, 'first')).status).toBe('pending');
    await expect(gateway.approve(id, 'first')).rejects.toThrow('needs a second approver');
    expect((await gateway.approve(id, 'second')).status).toBe('issued');
  });

  it('issues once, however many approve at the same moment', async () => {
    await ask({ approvals: 1 }, { subject: 'CN=raced' });
    const id = await latest();
    await Promise.allSettled(['a', 'b', 'c'].map((operator) => gateway.approve(id, operator)));
    expect(await gateway.get(Certificates).list({ subject: parseName('CN=raced') })).toHaveLength(1);
  });

  it('gives nothing to a token that was withdrawn meanwhile', async () => {
    const { token } = await ask({ approvals: 1 });
    await gateway.get(Tokens).withdraw('test', token.ref);
    await expect(gateway.approve(await latest())).rejects.toThrow('has been withdrawn');
  });

  it('gives nothing to a signer that was revoked meanwhile', async () => {
    await gateway.profile({ name: 'tightened' });
    const client = new OpenSslCmp(gateway);
    const holder = await client.enroll('device', { profile: 'tightened' });
    await gateway.profile({ name: 'tightened', approvals: 1 });
    await client.request('kur', [...signedBy(holder), '-total_timeout', '1']);
    await gateway.get(Certificates).revoke('test', operatorOrigin('test'), holder, 'keyCompromise');
    await expect(gateway.approve(await latest())).rejects.toThrow('is revoked');
  });

  it('needs a name for an anonymous request that has none', async () => {
    await sendCmp(gateway, ir({}, { subject: null }));
    const id = await latest();
    await expect(gateway.approve(id)).rejects.toThrow('has no subject');
    expect(
      await gateway.get(Approvals).approve('test', id, { subject: parseName('CN=named') }),
    ).toMatchObject({ status: 'issued', subject: 'CN=named' });
  });

  it('lapses after thirty days, and the token gets its use back', async () => {
    const { token } = await ask({ approvals: 1 });
    const id = await latest();
    gateway.clock.offset = 31 * DAY;
    await expect
      .poll(() => gateway.get(Requests).show(id), { timeout: 20_000 })
      .toMatchObject({ status: 'refused', reason: 'lapsed' });
    expect(await gateway.sql('SELECT used FROM tokens WHERE id = $1', [token.id])).toEqual([{ used: 0 }]);
  });
});

it('takes no message profile that no module declares', async () => {
  await expect(gateway.profile({ name: 'typo', messages: { profile: 'MailTrusT' } })).rejects.toThrow(
    "The profile's field messages.profile must be one of standard, mailtrust.",
  );
  expect(await gateway.sql(`SELECT FROM profiles WHERE name = 'typo'`)).toEqual([]);
});
