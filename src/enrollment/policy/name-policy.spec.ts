import { describe, expect, it } from 'vitest';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { formatGeneralName, parseGeneralName, readGeneralName } from '#pki/x509/general-name.js';
import { parseName } from '#pki/x509/name-parser.js';
import { EMPTY_NAME } from '#pki/x509/name.js';
import type { ProfileInput } from '../profiles/profile.js';
import { parseProfile } from '../profiles/profiles.js';
import { orRefusal, Refusal } from '../refusal.js';
import { ANONYMOUS } from '../requester.js';
import { applyNameRules, bindNames } from './name-policy.js';

type Rules = ProfileInput['names'];

const otherName = (type: string, value: Buffer) =>
  `other:${der.implicit(0, der.sequence(der.oid(type), der.explicit(0, value))).toString('hex')}`;
const utf8Mailbox = (address: string) => otherName('1.3.6.1.5.5.7.8.9', der.utf8String(address));
const SRV_NAME = otherName('1.3.6.1.5.5.7.8.7', der.ia5String('_imap.bank.test'));
const REGISTERED_ID = `other:${der.implicit(8, der.oid('1.2.3')).toString('hex')}`;
/** `*.bank.test` as an OCTET STRING. */
const OPAQUE = '#040b2a2e62616e6b2e74657374';

/** Each text is the subject or an alternative name. Gives the granted alternative names, or the refusal's sentence. */
function judge(names: Rules, ...texts: string[]) {
  const isAlternative = (text: string) => /^[a-z]+:/.test(text);
  const wanted = {
    subject: parseName(texts.find((text) => !isAlternative(text)) ?? ''),
    names: texts.filter(isAlternative).map(parseGeneralName),
  };
  const result = orRefusal(() =>
    applyNameRules(wanted, parseProfile({ name: 'p', names }), ANONYMOUS, new Set()),
  );
  return result instanceof Refusal ? result.message : result.names.map(formatGeneralName);
}

function describeRules(title: string, rules: Rules, passing: string[], refused: Record<string, string[]>) {
  describe(title, () => {
    it.each(passing)('admits %j', (name) => expect(judge(rules, name)).toBeInstanceOf(Array));
    it.each(Object.entries(refused).flatMap(([sentence, names]) => names.map((name) => [name, sentence])))(
      'refuses %j',
      (name, sentence) => expect(judge(rules, name)).toEqual(expect.stringContaining(sentence)),
    );
  });
}

describeRules(
  'a profile without rules',
  {},
  ['CN=*', `CN=${OPAQUE}`, SRV_NAME, utf8Mailbox('ä@bank.test'), 'uri:urn:a:b'],
  {},
);

describeRules(
  'domains',
  { domains: ['example.com'] },
  [
    'CN=J. R. Doe',
    'CN=printer-7',
    'CN=00:11:22:33:44:55:66:77',
    'CN=*.Example.com',
    'CN=bücher.example.com',
    'CN=jörg@example.com',
    'ip:192.0.2.1',
    'upn:Jane Doe@corp.example.com',
    'uri:https://user:pw@a.example.com:8443/@bank.test',
    'uri:spiffe://example.com/a',
    'dn:CN=a.example.com,O=bank.test',
    utf8Mailbox('用户@example.com'),
    utf8Mailbox('ä@bücher.example.com'),
  ],
  {
    'outside the domains': [
      utf8Mailbox('chef@bank.test'),
      'dn:CN=www.bank.test',
      'dn:emailAddress=boss@bank.test',
      'CN=\\ bank.test\\09',
      'CN=10.0.0.1',
      'CN=root@localhost',
      'CN=a+CN=bank.test',
      'unstructuredName=router.bank.test',
      '0.9.2342.19200300.100.1.3=boss@bank.test',
    ],
    'cannot be checked': [
      'CN=*',
      'CN=www．bank．test',
      'CN=www。bank。test',
      'CN=www｡bank｡test',
      'CN=www.\ufeffbank.test',
      'CN=a.exam\u00adple.com',
      'CN=bank.test/.example.com',
      'CN=boss＠bank.test@example.com',
      'emailAddress=boss@bank.test@example.com',
      'emailAddress=example.com',
      `CN=${OPAQUE}`,
      `emailAddress=${OPAQUE}`,
      `dn:CN=${OPAQUE}`,
      'upn:example.com',
      'upn:boss@bank.test@example.com',
      'uri:urn:example.com',
      'uri:https:example.com',
      'uri:https://example.com\\@bank.test/',
      'uri:https://ex%61mple.com/',
      utf8Mailbox('boss@bank.test\0.example.com'),
      otherName('1.3.6.1.5.5.7.8.9', der.integer(1)),
      SRV_NAME,
      REGISTERED_ID,
    ],
    'NUL character': ['dn:CN=bank.test\\00.example.com'],
  },
);

describeRules(
  'wildcards: false',
  { wildcards: false },
  ['CN=Five * Hotel', 'email:*@example.com', 'uri:urn:a:*', SRV_NAME],
  {
    'no wildcards': [
      'CN=*',
      'CN=＊.example.com',
      'CN=w*.example.com',
      'dn:CN=*.example.com',
      'uri:https://%2A.example.com',
      utf8Mailbox('a@*.test'),
    ],
    'cannot be checked': [`CN=${OPAQUE}`],
  },
);

describeRules(
  'allow',
  {
    allow: [
      'dns:.example.com',
      'ip:10.0.0.0/9',
      'ip:2001:db8::1',
      'email:example.com',
      'upn:.example.com',
      'uri:*',
      'other:1.3.6.1.5.5.7.8.7',
    ],
  },
  [
    'CN=Jane Doe',
    'dns:A.b.example.com',
    'ip:10.127.0.1',
    'CN=10.0.0.1',
    'ip:2001:DB8::1',
    'email:a@example.com',
    'upn:a@corp.example.com',
    'uri:urn:a:b',
    SRV_NAME,
    utf8Mailbox('ä@example.com'),
  ],
  {
    'not among the names': [
      'dns:example.com',
      'CN=bank.test',
      'CN=a．example．com',
      'ip:10.128.0.0',
      'CN=11.0.0.1',
      'ip:2001:db8::2',
      'ip:::ffff:10.0.0.1',
      'email:a@sub.example.com',
      'upn:administrator@example.com',
      'dn:CN=x',
      utf8Mailbox('ä@bank.test'),
    ],
    'cannot be checked': [REGISTERED_ID, otherName('1.2.3', der.NULL)],
  },
);

describeRules(
  'allow with a directory name',
  { allow: ['dn:O=Example'] },
  ['CN=a,O=EXAMPLE', 'dn:CN=a,O=Example'],
  {
    'not among the names': [
      'CN=a,O=Other',
      'CN=a+O=Example',
      'CN=a,O=Ｅxample',
      'dn:CN=a,O=Other',
      'dns:a.test',
    ],
  },
);

describeRules(
  'deny',
  {
    deny: [
      'dns:vault.example.com',
      'dns:xn--bcher-kva.test',
      'ip:10.0.0.0/8',
      'email:ceo@example.com',
      'upn:administrator@corp.test',
      'uri:.bank.test',
      'dn:O=Große Bank',
    ],
  },
  [
    'dns:www.example.com',
    'dns:*.www.example.com',
    'ip:11.0.0.1',
    'email:a@example.com',
    'upn:a@corp.test',
    'uri:https://example.com',
    'CN=Jane Doe,O=Bank',
  ],
  {
    denies: [
      'dns:a.VAULT.example.com',
      'dns:*.example.com',
      'CN=vault.example.com.',
      'CN=ｖault.example.com',
      'CN=Bücher.test',
      'dn:CN=vault.example.com',
      'ip:10.1.1.1',
      'ip:::ffff:10.1.1.1',
      'dns:10.1.1.1',
      'dns:012.0.0.1',
      'CN=10.1',
      'CN=0xa.0.0.1',
      'CN=x+O=Große Bank',
      'CN=10.1.1.1',
      'email:CEO@example.com',
      'emailAddress=\\"ceo\\"@example.com',
      utf8Mailbox('ｃeo@example.com'),
      'upn:Administrator@CORP.test',
      'upn:administrator',
      'uri:https://www.bank.test/',
      'uri:https://0x7f.1/',
      'CN=a,O=GROSSE\\09Bank',
      `CN=a,O=${OPAQUE}`,
      'dn:CN=a,O=Große Bank',
    ],
    'cannot be checked': [SRV_NAME],
  },
);

it('a denied name is refused although it is allowed, and an allowed one outside the domains', () => {
  const rules = { domains: ['example.com'], allow: ['dns:*'], deny: ['dns:vault.example.com'] };
  expect(
    ['www.example.com', 'vault.example.com', 'bank.test'].map((host) => judge(rules, `dns:${host}`)),
  ).toEqual([
    ['dns:www.example.com'],
    expect.stringContaining('denies'),
    expect.stringContaining('outside the domains'),
  ]);
});

describeRules(
  'the pattern CN=[^,]+,O=Example',
  { subjectPattern: 'CN=[^,]+,O=Example' },
  ['CN=x,O=Example', 'CN=C\\+\\+ team,O=Example', 'CN=id=7,O=Example'],
  {
    'does not match': [
      'CN=x+O=Other,O=Example',
      'CN=x+CN=admin,O=Example',
      'CN=x\\,O=Example',
      `CN=${OPAQUE},O=Example`,
      'CN=x,O=Example+OU=Admins',
    ],
  },
);

describe('a subject pattern', () => {
  it.each([
    ['CN=[^,]+,O=Example\\\\, Inc\\.', 'CN=x,O=Example\\, Inc.', true],
    ['.*,O=Example', 'CN=x+UID=y,OU=z,O=Example', true],
    ['.*,O=Example', 'CN=x,O=Other\\,O=Example', false],
    ['.*O=Example', 'CN=O=Example', false],
    ['CN=[^,]+\\+serialNumber=\\d+,O=Example', 'CN=x+serialNumber=123,O=Example', true],
    ['CN=[^,]+[+]serialNumber=\\d+,O=Example', 'CN=x+serialNumber=123,O=Example', true],
    ['CN=[^,]+\\+serialNumber=\\d+,O=Example', 'CN=x+O=y+serialNumber=123,O=Example', false],
    ['CN=[^,]+\\+serialNumber=\\d+,O=Example', 'CN=x,serialNumber=123,O=Example', false],
    ['CN=\\w+\\+UID=\\w+', 'CN=x\\+UID=y', false],
    ['(?!.*\\+)CN=.+,O=Example', 'CN=x,O=Example', true],
    ['dnQualifier=[\\w/=]+', 'dnQualifier=ab/C=', true],
    ['2\\.5\\.4\\.45=#\\w+', '2.5.4.45=#03020001', true],
  ])('%s and %s: %s', (subjectPattern, subject, passes) => {
    expect(judge({ subjectPattern }, subject)).toEqual(
      passes ? [] : expect.stringContaining('does not match'),
    );
  });

  it('holds for a directory name as well', () => {
    const rules = { subjectPattern: 'CN=[^,]+,O=Example' };
    expect(judge(rules, 'CN=x,O=Example', 'dn:CN=y,O=Example')).toEqual(['dn:CN=y,O=Example']);
    expect(judge(rules, 'CN=x,O=Example', 'dn:CN=y,O=Other')).toMatch(
      /^The directory name .* does not match/,
    );
  });
});

describeRules(
  'rules for attributes',
  {
    subject: {
      commonName: { required: true, pattern: '(?!admin$).+' },
      O: { fixed: 'Example' },
      C: { fixed: 'DE', required: false },
      OU: { max: 2 },
    },
  },
  ['CN=a,O=Example', 'CN=a+OU=b,OU=c,O=Example,C=DE'],
  {
    'needs the attribute CN': ['O=Example', 'CN=\\ ,O=Example', 'dns:a.test'],
    'needs the attribute O': ['CN=a', 'CN=a\\,O=Example'],
    'O only once': ['CN=a+O=Other,O=Example'],
    'OU only 2 times': ['CN=a,OU=b,OU=c,OU=d,O=Example'],
    'its O must be "Example"': ['CN=a,O=Other'],
    'its C must be "DE"': ['CN=a,O=Example,C=FR'],
    'its CN must match': ['CN=admin,O=Example', 'CN=ad\u200bmin\\ ,O=Example', 'CN=ａdmin,O=Example'],
    'its CN must be text': [`CN=${OPAQUE},O=Example`],
    'may not have the attribute L': ['CN=a,L=b,O=Example'],
  },
);

describe('copyCommonName', () => {
  it.each([
    [['CN=Web.example.com'], ['dns:web.example.com']],
    [['CN=bücher.example'], ['dns:xn--bcher-kva.example']],
    [['CN=*.example.com'], ['dns:*.example.com']],
    [
      ['CN=a.example,CN=A.example', 'dns:b.example'],
      ['dns:b.example', 'dns:a.example'],
    ],
    [['CN=a.example', 'dns:A.example'], ['dns:A.example']],
    ...['Jane Doe', 'printer', 'a@example.com', '10.0.0.1', 'v1.2', 'a．example', '-a.example', '*'].map(
      (text) => [[`CN=${text}`], []],
    ),
  ])('%j gives %j', (asked, granted) => expect(judge({ copyCommonName: true }, ...asked)).toEqual(granted));

  it('copies nothing past the rules', () => {
    expect(judge({ copyCommonName: true, deny: ['dns:a.example'] }, 'CN=a.example')).toContain('denies');
  });
});

describe('bound names', () => {
  const bind = (asked: string, own: string) =>
    bindNames(
      { subject: EMPTY_NAME, names: [parseGeneralName(asked)] },
      { owner: 'the token', subject: undefined, names: [parseGeneralName(own)] },
    ).names.map(formatGeneralName);

  it("keep the client's case, but not a letter that only folds to the credential's", () => {
    expect(bind('upn:KIM@corp', 'upn:kim@corp')).toEqual(['upn:KIM@corp']);
    expect(bind('upn:\u212aim@corp', 'upn:kim@corp')).toEqual(['upn:kim@corp']);
  });
});

it('refuses a URI whose host is too long to be parsed quickly', () => {
  const uri = der.implicit(6, der.ia5String(`https://${'%E4%B8%80'.repeat(200)}/`));
  const wanted = { subject: EMPTY_NAME, names: [readGeneralName(Asn1.parse(uri, 'name'))] };
  expect(() => applyNameRules(wanted, parseProfile({ name: 'p' }), ANONYMOUS, new Set())).toThrow(
    'not a valid name',
  );
});
