import { expect, it } from 'vitest';
import { parseName } from './name-parser.js';
import { comparableName } from './name.js';
import { normalizeUnicode, prepare } from './string-preparation.js';

it.each([
  ['  A\t\r\n\u0085\u00a0\u2028\u3000b ', 'a b'],
  ['a\u00ad\u1806\u034f\ufe0f\ufffc\u200b\u202e\ufeff\u0001\u{e0041}b', 'ab'],
  ['Ｅﬁ™', 'efitm'],
  ['Straße STRAẞE', 'strasse strasse'],
  ['E\u200b\u0301', 'é'],
])('%j is prepared as %j', (text, prepared) => expect(prepare(text)).toBe(prepared));

it('sorts combining marks, but never a long run as a whole', () => {
  const marks = (count: number) => `x${'\u0301\u0316'.repeat(count)}`;
  expect(normalizeUnicode(marks(15), 'NFC')).toBe(marks(15).normalize('NFC'));
  expect(normalizeUnicode(marks(32), 'NFC')).toBe(
    `x${`${'\u0316'.repeat(16)}${'\u0301'.repeat(16)}`.repeat(2)}`,
  );
});

it('leaves the form of a name that the database holds as it was', () => {
  expect(comparableName(parseName('CN=E\u0301  ß\\09Ａ,O=B'))).toBe('CN=é ß\\09ａ,O=b');
});
