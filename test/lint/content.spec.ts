import { describe, expect, it } from 'vitest';
import * as der from '#pki/asn1/der.js';
import { Tag } from '#pki/asn1/tags.js';
import { decodePublicKey, groupNumbers, publicNumber, sameKey } from '#pki/crypto/public-key.js';
import { lintContent } from '#pki/lint/lint.js';
import { extension } from '#pki/x509/extension-builder.js';
import { COMMON_NAME } from '#pki/x509/name-attributes.js';
import { decodeName, EMPTY_NAME } from '#pki/x509/name.js';
import { CONTENTS, SOUND } from './content.js';
import { commonName, hex, keyInfo, nameFrom, attribute, raw } from './encodings.js';

describe('lintContent', () => {
  it.each(CONTENTS)('$name', ({ sent, expected }) => {
    if (typeof expected === 'string') return expect(() => lintContent(sent)).toThrow(expected);
    expect(lintContent(sent)).toEqual(expected);
    expect(lintContent(expected)).toEqual(expected);
    expect(sameKey(sent.publicKey, expected.publicKey)).toBe(true);
  });

  it('writes the numbers of a DSA key as positive', () => {
    const numbers = der.sequence(hex('0201fb'), hex('02020005'), hex('020104'));
    const { publicKey } = lintContent({
      ...SOUND,
      publicKey: decodePublicKey(keyInfo('1.2.840.10040.4.1', numbers, hex('020190'))),
    });
    expect([groupNumbers(publicKey), publicNumber(publicKey)]).toEqual([
      { prime: 251n, order: 5n, generator: 4n },
      144n,
    ]);
    expect(publicKey.der).toEqual(
      keyInfo('1.2.840.10040.4.1', der.sequenceOf([251, 5, 4].map(der.integer)), der.integer(144)),
    );
  });

  it.each([EMPTY_NAME.der, nameFrom([]), commonName(der.utf8String('')), commonName(der.utf8String(' '))])(
    'refuses a certificate that names nobody, whatever the profile keeps (%#)',
    (subject) => {
      expect(() => lintContent({ ...SOUND, subject: decodeName(subject) }, { keepsEncoding: true })).toThrow(
        'holds no text',
      );
    },
  );

  it('refuses to drop an empty value that the name rules have counted', () => {
    const organization = { type: '2.5.4.10', value: '', isText: true };
    const bytes = nameFrom(
      [attribute('2.5.4.10', der.utf8String(''))],
      [attribute(COMMON_NAME, der.utf8String('a'))],
    );
    const subject = { der: bytes, rdns: [[organization], ...decodeName(bytes).rdns] };
    expect(() => lintContent({ ...SOUND, subject })).toThrow('would be another name');
  });

  it('drops an extension that is merely repeated, and refuses two that differ', () => {
    const [one, two] = [1, 2].map((value) => extension('1.2.3.4', der.integer(value)));
    expect(lintContent({ ...SOUND, extensions: [one, { ...one }] }).extensions).toEqual([one]);
    for (const other of [two, { ...one, critical: true }])
      expect(() => lintContent({ ...SOUND, extensions: [one, other] })).toThrow('1.2.3.4 would stand twice');
  });

  it('refuses an identifier that cannot be encoded', () => {
    expect(() => lintContent({ ...SOUND, extensions: [extension('1.45.29.19', der.sequence())] })).toThrow(
      'no valid object identifier',
    );
  });

  it('keeps all but alternative names for a profile that says so', () => {
    for (const { name, sent, expected } of CONTENTS.filter(({ name }) => !name.includes('X.500'))) {
      const keeping = () => lintContent(sent, { keepsEncoding: true });
      if (!name.startsWith('alternative')) expect(keeping(), name).toEqual(sent);
      else if (typeof expected === 'string') expect(keeping, name).toThrow(expected);
      else expect(keeping(), name).toEqual(expected);
    }
  });

  it('keeps a TeletexString, and nothing else, for clients from before UTF8String', () => {
    const inType = (tag: number) => ({ ...SOUND, subject: decodeName(commonName(raw(tag, 'Müller'))) });
    expect(lintContent(inType(Tag.t61String), { keepsTeletex: true })).toEqual(inType(Tag.t61String));
    expect(() => lintContent(inType(Tag.utf8String), { keepsTeletex: true })).toThrow('UTF8String');
  });
});
