import fc from 'fast-check';
import { expect, it } from 'vitest';
import { shortened } from './text.js';

it('shortens a text to a number of bytes, and cuts no character in two', () => {
  expect(shortened('CN=a-long-name,O=Example', 21)).toBe('CN=a-long…O=Example');
  const texts = fc.string({ unit: fc.constantFrom('a', 'é', '日', '😀'), maxLength: 40, size: 'max' });
  fc.assert(
    fc.property(texts, fc.integer({ min: 5, max: 100 }), (text, size) => {
      const short = shortened(text, size);
      const [start, end = ''] = short.split('…');
      expect(Buffer.byteLength(short)).toBeLessThanOrEqual(size);
      expect([text.startsWith(start), text.endsWith(end), /\p{Cs}/u.test(short)]).toEqual([
        true,
        true,
        false,
      ]);
      expect(short === text).toBe(Buffer.byteLength(text) <= size);
    }),
  );
});
