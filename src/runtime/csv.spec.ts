import { expect, it } from 'vitest';
import { toCsv } from './csv.js';

it('writes CSV in which no text can act as a formula', () => {
  const rows = [
    ['=1+1', -3],
    [' @SUM(A1)', null],
    ['CN=a;=cmd', ['x', 'y']],
    ['a,"b"\n', new Date(0)],
  ];
  expect(toCsv(['text', 'other'], rows).split('\r\n')).toEqual([
    '\ufefftext,other',
    "'=1+1,-3",
    "' @SUM(A1),",
    `"CN=a;'=cmd",x y`,
    '"a,""b""\\0A",1970-01-01T00:00:00.000Z',
    '',
  ]);
});
