import fc from 'fast-check';
import { expect, it } from 'vitest';
import { attempt } from '#pki/errors.js';
import { Splitter } from './splitter.js';

const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex');

const MESSAGES = [
  { kind: 'ber', bytes: hex('30 03 02 01 00') },
  { kind: 'ber', bytes: Buffer.concat([hex('30 82 01 00'), Buffer.alloc(256)]) },
  { kind: 'ber', bytes: hex('30 80  a0 80 04 02 00 00 00 00  bf 81 01 00  00 00') },
  { kind: 'frame', bytes: hex('00 00 00 05 02 0a 0d 20 30') },
  { kind: 'frame', bytes: hex('00 00 00 03 0a 00 00') },
  {
    kind: 'text',
    bytes: Buffer.from('Hello\r\n-----BEGIN A-B-----\r\n- -----END A-B-----\r\n-----END A-B-----'),
  },
];

function split(chunks: Buffer[], limit = 1000) {
  const splitter = new Splitter(limit);
  const pieces = [];
  for (const chunk of chunks) {
    splitter.push(chunk);
    for (let piece = splitter.next(); piece; piece = splitter.next()) pieces.push(piece);
  }
  return pieces;
}

function cut(stream: Buffer, sizes: number[]) {
  const chunks: Buffer[] = [];
  for (let at = 0; at < stream.length; at += chunks.at(-1)!.length)
    chunks.push(stream.subarray(at, at + sizes[chunks.length % sizes.length]!));
  return chunks;
}

const sizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });

it('finds the same messages however the stream is cut', () => {
  fc.assert(
    fc.property(
      fc.array(fc.constantFrom(...MESSAGES)),
      sizes,
      fc.constantFrom('', '\r\n'),
      (messages, cuts, gap) => {
        const stream = Buffer.concat(messages.flatMap(({ bytes }) => [bytes, Buffer.from(gap)]));
        expect(split(cut(stream, cuts))).toEqual(messages);
        expect(split(cut(stream, [1]))).toEqual(messages);
      },
    ),
  );
});

it('throws nothing but a PkiError for any bytes', () => {
  fc.assert(
    fc.property(fc.constantFrom('', '3080', '000000'), fc.uint8Array(), sizes, (start, rest, cuts) => {
      expect(() => attempt(() => split(cut(Buffer.concat([hex(start), rest]), cuts)))).not.toThrow();
    }),
  );
});

it.each([
  ['BER', hex('30 84 7f ff ff ff')],
  ['a value inside indefinite BER', hex('30 80 04 83 10 00 00')],
  ['a frame', hex('00 10 00 00 0a')],
  ['text', Buffer.alloc(1001, 'a')],
])('refuses %s over the limit as soon as that shows', (_, start) => {
  expect(() => split([start])).toThrow('larger than the limit of 1000 bytes');
});
