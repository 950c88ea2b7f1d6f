import { describe, expect, it } from 'vitest';
import { formatGeneralName, parseGeneralName } from './general-name.js';
import { parseName } from './name-parser.js';
import { formatName, sameName } from './name.js';

describe('distinguished names', () => {
  it.each([
    ['/C=DE/O=Example/CN=a', 'CN=a,O=Example,C=DE'],
    [' cn = a , O = "Example, Inc." ', 'CN=a,O=Example\\, Inc.'],
    ['CN=Lu\\C4\\8Di\\C4\\87', 'CN=Lučić'],
    ['UID=x+CN=y,DC=org', 'CN=y+UID=x,DC=org'],
    ['CN=Before\\0dAfter', 'CN=Before\\0DAfter'],
    ['1.2.3=#04024869', '1.2.3=#04024869'],
    ['CN=#1e0400e40062', 'CN=äb'],
    ['CN=#1402e462', 'CN=äb'],
  ])('%s reads as %s', (typed, shown) => {
    expect(formatName(parseName(typed))).toBe(shown);
  });

  it('compare without string type, case and extra blanks, but with order and structure', () => {
    const same = (a: string, b: string) => sameName(parseName(a), parseName(b));
    expect([same('CN=#130141', 'CN=a'), same('CN=a  b', 'CN=A b')]).toEqual([true, true]);
    expect([
      same('CN=a,O=b', 'O=b,CN=a'),
      same('CN=a,O=b', 'CN=a\\,O=b'),
      same('CN=a,O=b', 'CN=a+O=b'),
    ]).toEqual([false, false, false]);
  });
});

describe('general names', () => {
  it.each([
    ['DNS:a.example', 'dns:a.example'],
    ['bücher.example', 'dns:xn--bcher-kva.example'],
    ['2001:DB8:0::1', 'ip:2001:db8::1'],
    ['a@example.com', 'email:a@example.com'],
    ['spiffe://example/x', 'uri:spiffe://example/x'],
    ['upn:a@corp', 'upn:a@corp'],
  ])('%s reads as %s', (typed, shown) => {
    expect(formatGeneralName(parseGeneralName(typed))).toBe(shown);
  });

  it.each(['a b', 'ip:300.1.1.1', 'email:nobody', 'a..example'])('%s is refused', (typed) => {
    expect(() => parseGeneralName(typed)).toThrow('is not a valid');
  });
});
