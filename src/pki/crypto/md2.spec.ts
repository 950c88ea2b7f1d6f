import { expect, it } from 'vitest';
import { md2 } from './md2.js';

it.each([
  ['', '8350e5a3e24c153df2275c9f80692773'],
  ['abc', 'da853b0d3f88d99b30283a69e6ded6bb'],
  ['abcdefghijklmnopqrstuvwxyz', '4e8ddff3650292ab5a4108c3aa47940b'],
  ['1234567890'.repeat(8), 'd5976f79d83d3a0dc9806c3c66f3efd8'],
])('MD2 of %j is as in RFC 1319 Appendix A.5', (text, hash) => {
  expect(md2(Buffer.from(text)).toString('hex')).toBe(hash);
});
