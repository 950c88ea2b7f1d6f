import { describe, expect, it } from 'vitest';
import { Asn1 } from './asn1.js';
import * as der from './der.js';
import { findElementEnd } from './framing.js';

const parse = (hex: string) => Asn1.parse(Buffer.from(hex, 'hex'), 'value');

describe('reading', () => {
  it('joins a string that came in pieces of indefinite length, and keeps its bytes', () => {
    const node = parse('3080' + '2480040141040142' + '0000' + '0000');
    expect([node.children[0].octets('x').toString(), node.children[0].bytes.toString('hex')]).toEqual([
      'AB',
      '24800401410401420000',
    ]);
  });

  it.each([
    ['3005020101', 'cut short'],
    ['3080020101', 'cut short'],
    ['050000', 'followed by 1 stray'],
    ['3006300202020100', 'does not fit'],
    ['30020000', 'stray end-of-contents'],
    ['300430800500', 'does not fit'],
  ])('refuses %s', (hex, words) => {
    expect(() => parse(hex)).toThrow(words);
  });

  it.each([
    [0x17, '9601021504Z', '1996-01-02T15:04:00Z'],
    [0x17, '491231235959Z', '2049-12-31T23:59:59Z'],
    [0x17, '9601021504+0130', '1996-01-02T13:34:00Z'],
    [0x17, '960102150405-0500', '1996-01-02T20:04:05Z'],
    [0x18, '20240216102206.5+0100', '2024-02-16T09:22:06Z'],
  ])('takes the time %i %s', (tag, text, expected) => {
    expect(Asn1.parse(der.element(tag, [Buffer.from(text)]), 'time').time('time')).toEqual(
      new Date(expected),
    );
  });

  it('finds the end of an element only once it has all arrived', () => {
    const bytes = Buffer.from('308030800201000000' + '0000', 'hex');
    const ends = Array.from({ length: bytes.length + 1 }, (_, length) =>
      findElementEnd(bytes.subarray(0, length)),
    );
    expect(ends).toEqual([...Array(bytes.length).fill(undefined), bytes.length]);
  });
});

describe('writing', () => {
  it.each([
    [der.integer(0), '020100'],
    [der.integer(128), '02020080'],
    [der.integer(-128), '020180'],
    [der.integer(-129), '0202ff7f'],
    [der.flags([0, 5]), '03020284'],
    [der.flags([8]), '0303070080'],
    [der.oid('1.2.840.113549'), '06062a864886f70d'],
    [der.octetString(Buffer.alloc(256)).subarray(0, 4), '04820100'],
    [der.time(new Date('2050-01-01')).subarray(0, 2), '180f'],
  ])('gives the encoding of X.690 (%#)', (encoded, hex) => {
    expect(encoded.toString('hex')).toBe(hex);
  });
});
