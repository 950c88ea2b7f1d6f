// One case of each fault. The unit test pins what lint makes of it, and the interop test has others read the result.
import { generateKeyPairSync } from 'node:crypto';
import * as der from '#pki/asn1/der.js';
import { Tag } from '#pki/asn1/tags.js';
import { publicKeyOf, RSA_ENCRYPTION, rsaNumbers } from '#pki/crypto/public-key.js';
import { COMMON_NAME, EMAIL_ADDRESS } from '#pki/x509/name-attributes.js';
import {
  attribute,
  commonName,
  compressed,
  hex,
  indefinite,
  keyInfo,
  longForm,
  nameFrom,
  newRsaKey,
  otherName,
  paddedModulus,
  pssParameters,
  raw,
  RSASSA_PSS,
  UPN,
  withValue,
} from './encodings.js';

/** What is sent, and then the repaired bytes or words of the refusal. With neither, it stays as it is. */
export type Case = [name: string, sent: Buffer, outcome?: Buffer | string];

const utf8 = der.utf8String;
const [a, b] = ['a', 'b'].map((text) => attribute(COMMON_NAME, utf8(text)));
const single = (type: string, value: Buffer) => nameFrom([attribute(type, value)]);
const muller = commonName(utf8('Müller'));

export const SUBJECTS: Case[] = [
  ['a UTF8String', muller],
  ['a BMPString', commonName(hex('1e0400410141'))],
  ['a UniversalString', commonName(hex('1c040001f600'))],
  ['ASCII in a TeletexString', commonName(raw(Tag.t61String, 'a_b'))],
  ['a common name of more than 64 characters', commonName(utf8('a'.repeat(200)))],
  ['a country of three letters', single('2.5.4.6', utf8('DEU'))],
  ['a mail address in a UTF8String', single(EMAIL_ADDRESS, utf8('a@example.com'))],
  ['a unique identifier', nameFrom([a], [attribute('2.5.4.45', hex('030200ff'))])],
  ['a part with two values', nameFrom([a, b])],

  ['Latin-1 in a TeletexString', commonName(raw(Tag.t61String, 'Müller')), muller],
  ['UTF-8 in a TeletexString', commonName(raw(Tag.t61String, 'M\xc3\xbcller')), muller],
  ['UTF-8 in an IA5String', commonName(raw(Tag.ia5String, 'M\xc3\xbcller')), muller],
  ['a star in a PrintableString', commonName(der.printableString('*.a')), commonName(utf8('*.a'))],
  ['letters in a NumericString', commonName(raw(Tag.numericString, 'a')), nameFrom([a])],
  ['a GeneralString', commonName(raw(Tag.generalString, 'a')), nameFrom([a])],
  [
    'a VisibleString',
    single('2.5.4.6', raw(Tag.visibleString, 'DE')),
    single('2.5.4.6', der.printableString('DE')),
  ],
  [
    'a mail address in a PrintableString',
    single(EMAIL_ADDRESS, der.printableString('a@example.com')),
    single(EMAIL_ADDRESS, der.ia5String('a@example.com')),
  ],
  ['a surrogate pair in a BMPString', commonName(hex('1e04d83dde00')), commonName(utf8('😀'))],
  ['an empty value', nameFrom([attribute('2.5.4.10', utf8(''))], [a]), nameFrom([a])],
  ['an empty part', nameFrom([], [a]), nameFrom([a])],
  ['an unsorted part', nameFrom([b, a]), nameFrom([a, b])],
  ['a long length', commonName(longForm(utf8('a'))), nameFrom([a])],
  ['an indefinite length', indefinite(nameFrom([a])), nameFrom([a])],

  ['Latin-1 in a UTF8String', single('2.5.4.7', raw(Tag.utf8String, 'Köln')), 'attribute L of the subject'],
  ['a surrogate in a UTF8String', commonName(hex('0c03eda080')), 'not valid in its UTF8String'],
  ['Latin-1 in a PrintableString', commonName(raw(Tag.printableString, 'Köln')), 'PrintableString'],
  ['Windows-1252 in a TeletexString', commonName(raw(Tag.t61String, '5 \x80')), 'TeletexString'],
  ['an accent of T.61', commonName(raw(Tag.t61String, 'M\xc8uller')), 'TeletexString'],
  ['Cyrillic in a TeletexString', commonName(raw(Tag.t61String, '\xc8\xe2\xe0\xed')), 'TeletexString'],
  ['half a surrogate pair', commonName(hex('1e02d800')), 'BMPString'],
  ['a character beyond Unicode', commonName(hex('1c0400110000')), 'UniversalString'],
  ['surrogates in a UniversalString', commonName(hex('1c080000d83d0000de00')), 'UniversalString'],
  ['a value that is no string', commonName(der.integer(1)), 'CN of the subject is not of a string type'],
  ['a structured value', single('2.5.4.16', der.sequence(utf8('a'))), 'not of a string type'],
  ['an attribute twice in a part', nameFrom([a, attribute(COMMON_NAME, der.printableString('a'))]), 'twice'],
  ['a huge arc', single('2.25.329800735698586629295641978511506172918', utf8('a')), 'object identifier'],
];

const uri = (text: string) => raw(0x86, text);
const dns = raw(0x82, 'a.example');

export const ALTERNATIVE_NAMES: Case[] = [
  ['a DNS name', dns],
  ['a URN', uri('urn:example:a%20b')],
  ['a URI with an IPv6 address', uri('https://user@[2001:db8::1]:8443/a?b[]=c#d')],
  ['a registeredID', der.implicit(8, der.oid('1.2.3.4'))],
  ['an unknown otherName', otherName('1.2.3.4', der.sequence(der.integer(1)))],
  ['a GUID', otherName('1.3.6.1.4.1.311.25.1', der.octetString(Buffer.alloc(16, 7)))],

  ['a long length', longForm(dns), dns],
  ['a UPN in an IA5String', otherName(UPN, der.ia5String('a@b')), otherName(UPN, utf8('a@b'))],
  [
    'a directory name with a repairable value',
    der.explicit(4, commonName(raw(Tag.t61String, 'Müller'))),
    der.explicit(4, muller),
  ],

  ['a UPN that is not UTF-8', otherName(UPN, raw(Tag.utf8String, 'ü@b')), 'UTF8String'],
  [
    'a field behind a UPN',
    der.implicit(0, der.sequence(der.oid(UPN), der.explicit(0, utf8('a@b')), der.NULL)),
    'structure',
  ],
  ['an otherName without a value', der.implicit(0, der.sequence(der.oid('1.2.3.4'))), 'structure'],
  ['an otherName with two values', otherName('1.2.3.4', der.NULL, der.NULL), 'structure'],
  ['an otherName with an impossible value', otherName('1.2.3.4', hex('050100')), 'NULL'],
  ['an otherName with a high tag', otherName('1.2.3.4', hex('9f2a0100')), 'otherName'],
  ['BER in an otherName, which rules know by its bytes', otherName('1.2.3.4', hex('010101')), 'DER'],
  ['a mailbox that is no text', otherName('1.3.6.1.5.5.7.8.9', der.NULL), 'string type'],
  ['a Kerberos name that is none', otherName('1.3.6.1.5.2.2', der.sequence()), 'structure'],
  ['an x400Address', hex('a3023000'), 'x400Address'],
  ['an ediPartyName', hex('a505a1030c0141'), 'ediPartyName'],
  ['a registeredID that is cut short', hex('88022a81'), 'OBJECT IDENTIFIER'],
  ['an address of five bytes', hex('87050102030405'), 'IP address'],
  ['an empty directory name', der.explicit(4, der.sequence()), 'empty directory name'],
  ...[
    'a:',
    'a://',
    'a:#b',
    'a://[1.2.3.4]',
    'http://a./',
    'http://a/%zz',
    'http://a/|',
    'http://a/[',
    'http://a/#b#c',
  ].map((text): Case => [`the URI ${text}`, uri(text), 'not a valid URI']),
];

const rsa = publicKeyOf(newRsaKey());
const onCurve = (namedCurve: string) => publicKeyOf(generateKeyPairSync('ec', { namedCurve }).publicKey);
const [p256, p521, brainpool] = ['P-256', 'P-521', 'brainpoolP256r1'].map(onCurve);
const pss = (parameters?: Buffer) => keyInfo(RSASSA_PSS, parameters, rsa.value);
const hugeExponent = der.sequence(der.integer(rsaNumbers(rsa).modulus ** 2n), der.integer(2n ** 64n + 1n));

export const KEYS: Case[] = [
  ['RSA', rsa.der],
  ['RSA without NULL', keyInfo(RSA_ENCRYPTION, undefined, rsa.value)],
  ['RSA-PSS', pss()],
  ['RSA-PSS with parameters', pss(pssParameters('sha384', 48))],
  ['P-256', p256.der],

  ['a negative modulus', paddedModulus(rsa, 0), rsa.der],
  ['a padded modulus', paddedModulus(rsa, 3), rsa.der],
  ['BER inside the key', withValue(rsa, indefinite(rsa.value)), rsa.der],
  ['BER around the key', longForm(p256.der), p256.der],
  ['RSA with a stray parameter', keyInfo(RSA_ENCRYPTION, der.integer(1), rsa.value), rsa.der],
  ['RSA under the OID of X.500', keyInfo('2.5.8.1.1', der.integer(2048), rsa.value), rsa.der],
  ['RSA-PSS with NULL', pss(der.NULL), pss()],
  [
    'RSA-PSS with its defaults written out',
    pss(pssParameters('sha256', 20, 1)),
    pss(pssParameters('sha256')),
  ],
  ['a compressed point', compressed(p256), p256.der],
  ['a compressed point on P-521', compressed(p521), p521.der],
  ['a compressed point on a brainpool curve', compressed(brainpool), brainpool.der],
  ['a hybrid point', compressed(p256, 6), p256.der],

  ['RSA-PSS that is bound to SHA-1', pss(der.sequence()), 'The public key is bound to RSA-PSS with a hash'],
  ['RSA-PSS with a salt longer than the key', pss(pssParameters('sha256', 300)), 'cannot sign'],
  ['RSA-PSS with another trailer', pss(pssParameters('sha256', 32, 2)), 'cannot sign'],
  ['a huge exponent with a long modulus', withValue(rsa, hugeExponent), 'exponent'],
];

const policy = (...qualifiers: Buffer[]) =>
  der.sequence(der.oid('1.2.3.4'), der.optionalSequenceOf(qualifiers));
const cps = attribute('1.3.6.1.5.5.7.2.1', der.ia5String('http://example.com/cps'));
const notice = (text: Buffer) => attribute('1.3.6.1.5.5.7.2.2', der.sequence(text));
const point = (name: Buffer) => der.sequence(der.sequence(der.explicit(0, der.explicit(0, name))));
const period = (time: string) => der.sequence(raw(0x80, time));

/** By the extension's OID. */
export const EXTENSIONS: Record<string, Case[]> = {
  '1.2.3.4': [
    ['a high tag', der.sequence(hex('bf854003020101'))],
    ['a SET in the order of its tags', hex('3106a00205008100')],
    ['a BOOLEAN of 01', hex('010101'), hex('0101ff')],
    ['a padded INTEGER', hex('0203ffff80'), hex('020180')],
    ['unused bits that are set', hex('030204ff'), hex('030204f0')],
    ['a string in pieces', hex('2c800401610401620000'), utf8('ab')],
    ['an unsorted SET OF', hex('3106020102020101'), hex('3106020101020102')],
    ['no value', Buffer.of(), 'The extension 1.2.3.4'],
    ['bytes behind the value', hex('050000'), 'stray bytes'],
    ['a SEQUENCE that is not constructed', hex('1000'), 'not constructed'],
    ['a low tag in the form of a high one', hex('9f0100'), 'tag'],
  ],
  '2.25.329800735698586629295641978511506172918': [['an identifier from a UUID', der.NULL, 'of a size']],
  '2.5.29.37': [
    [
      'a purpose from a UUID',
      der.sequence(der.oid('2.25.329800735698586629295641978511506172918')),
      'of a size',
    ],
  ],
  '1.3.6.1.5.5.7.1.7': [
    ['an address block', hex('300c300a0402000130040302000a')],
    ['a number for addresses', der.integer(1), 'ipAddrBlocks'],
  ],
  '1.3.6.1.5.5.7.1.8': [
    ['inherited autonomous systems', hex('3004a0020500')],
    ['a bare number for them', der.integer(1), 'autonomousSysIds'],
  ],
  '1.3.6.1.5.5.7.1.14': [['a number for a proxy', der.integer(1), 'proxyCertInfo']],
  '1.3.6.1.4.1.11129.2.4.2': [
    ['junk for timestamps', der.octetString(hex('000901')), 'no list of timestamps'],
  ],
  '1.3.36.8.3.3': [['a number for an admission', der.integer(1), 'admission']],
  '2.16.840.1.113730.1.4': [['a number for a URL', der.integer(1), 'netscapeCaRevocationUrl']],
  '2.5.29.32': [
    ['a policy with qualifiers', der.sequence(policy(cps, notice(utf8('Grüße'))))],
    [
      'a notice by reference',
      der.sequence(policy(notice(der.sequence(utf8('a'), der.sequence(der.integer(1)))))),
      'structure',
    ],
    ['an empty notice', der.sequence(policy(notice(utf8('')))), 'empty text'],
    ['no policy', der.sequence(), 'certificatePolicies holds an empty list'],
    ['a policy twice', der.sequence(policy(), policy(cps)), 'twice'],
    ['a notice that is not UTF-8', der.sequence(policy(notice(hex('0c01ff')))), 'UTF8String'],
    ['an unknown qualifier', der.sequence(policy(attribute('1.2.3.5', der.NULL))), 'qualifier'],
  ],
  '2.5.29.31': [
    ['a distribution point', point(uri('http://example.com/a.crl'))],
    ['a distribution point with a blank', point(uri('http://example.com/a b')), 'URI'],
    ['an empty distribution point', der.sequence(der.sequence()), 'neither'],
  ],
  '1.3.6.1.5.5.7.1.1': [
    ['an access description', der.sequence(attribute('1.3.6.1.5.5.7.48.1', uri('http://example.com')))],
    ['a number for an access description', der.integer(1), 'authorityInfoAccess does not have the structure'],
  ],
  '2.5.29.16': [['a time without seconds', period('203001010000Z'), period('20300101000000Z')]],
  '2.5.29.18': [['an issuer name', der.sequence(dns)]],
  '2.5.29.36': [['a negative count', hex('30038001ff'), 'negative']],
  '2.5.29.54': [['inhibitAnyPolicy that is not critical', der.integer(1), 'must be critical']],
  '2.5.29.21': [['a reason code', der.enumerated(1), 'belongs in a CRL']],
  '1.3.6.1.5.5.7.1.24': [['OCSP stapling', der.sequence(der.integer(5))]],
  '1.3.6.1.4.1.311.21.7': [['a template', der.sequence(der.oid('1.3.6.1.4.1.311.21.8.1'), der.integer(100))]],
  '2.16.840.1.113730.1.1': [['bits that end in zeros', hex('03020080'), hex('03020780')]],
};
