import { describe, expect, it } from 'vitest';
import * as der from '../asn1/der.js';
import { armor } from './armor.js';
import { readInput } from './input.js';

const bytes = der.sequence(
  der.integer(0),
  der.octetString(Buffer.from(Array.from({ length: 250 }, (_, index) => index))),
);
const pem = armor('CERTIFICATE REQUEST', bytes);
const base64 = bytes.toString('base64');

describe('readInput', () => {
  it.each([
    ['DER', bytes],
    ['DER with a line break added', Buffer.concat([bytes, Buffer.from('\r\n')])],
    ...['NEW CERTIFICATE REQUEST', 'PKCS7', 'PKCS #7 SIGNED DATA', 'CMS', 'CERTIFICATE'].map((label) => [
      label,
      armor(label, bytes),
    ]),
    ['CRLF', pem.replaceAll('\n', '\r\n')],
    ['CR', pem.replaceAll('\n', '\r')],
    ['one line', pem.replaceAll('\n', '')],
    ['escaped line breaks', JSON.stringify(pem)],
    ['a byte-order mark', `\ufeff${pem}`],
    ['UTF-16LE', Buffer.from(`\ufeff${pem}`, 'utf16le')],
    ['UTF-16BE without a mark', Buffer.from(pem, 'utf16le').swap16()],
    ['Latin-1 text around it', Buffer.from(`01 Grüße\n${pem}\n-- \nSignatur`, 'latin1')],
    ['mail quoting', pem.replace(/^/gm, '> ')],
    ['dashes from a word processor', pem.replaceAll('-----', '——-')],
    ['a key before it', armor('PRIVATE KEY', der.sequence()) + pem],
    ['bare base64', base64],
    [
      'bare base64 in lines, with text around it',
      `Here it is:\n\n${base64.replace(/.{76}/g, '$&\r\n')}\nThanks\n`,
    ],
  ])('finds the message in %s', (_, input) => {
    expect(readInput(Buffer.from(input))).toEqual({ kind: 'ber', bytes });
  });

  it.each([
    [' \n', 'is empty'],
    [pem.slice(0, 100), 'END line is missing'],
    [pem.replace('\n', '\n!'), 'not base64'],
    [armor('EC PRIVATE KEY', bytes), 'This is a private key'],
    [pem + armor('CERTIFICATE REQUEST', der.sequence(bytes)), 'holds 2 requests'],
    ['Hello', 'neither DER, PEM nor base64'],
  ])('names what is wrong (%#)', (input, words) => {
    expect(() => readInput(Buffer.from(input))).toThrow(words);
  });
});
