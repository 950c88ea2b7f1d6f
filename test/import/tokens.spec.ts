import { beforeEach, describe, expect, it } from 'vitest';
import { TokenImport } from '#modules/import/token-import.js';
import { OpenSslCmp, withToken } from '../support/openssl-cmp.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
beforeEach(() => gateway.sql('DELETE FROM tokens'));

const run = (file: string | Buffer) => gateway.get(TokenImport).run('test', Buffer.from(file));

const PLAIN = `ref,secret,subject,san,profile,uses,expires
007,s3crét€,"CN=Müller,O=Example",a.example.com b.example.com,,2,2090-01-31
b,"say ""hi""",,b@example.com,smime,,2090-02-15 09:30
`;
const SEMICOLONS = `ref;secret;subject;san;profile;uses;expires
007;s3crét€;CN=Müller,O=Example;"a.example.com; b.example.com";;2;31.01.2090
b;"say ""hi""";;b@example.com;smime;;15.02.2090 9:30
`;
const EXPECTED = [
  {
    ref: '007',
    secret: 's3crét€',
    subject: 'CN=Müller,O=Example',
    names: ['dns:a.example.com', 'dns:b.example.com'],
    profile: 'default',
    uses: 2,
    expiresAt: new Date('2090-01-31T00:00Z'),
  },
  {
    ref: 'b',
    secret: 'say "hi"',
    subject: null,
    names: ['email:b@example.com'],
    profile: 'smime',
    uses: 1,
    expiresAt: new Date('2090-02-15T09:30Z'),
  },
];

describe('tokens import', () => {
  it.each<[string, string | Buffer]>([
    ['commas', PLAIN],
    ['semicolons and German dates', SEMICOLONS],
    ['a byte-order mark and CRLF', `\ufeff${PLAIN.replaceAll('\n', '\r\n')}`],
    ['CR alone', PLAIN.replaceAll('\n', '\r')],
    ['UTF-16 with tabs', Buffer.from(`\ufeff${SEMICOLONS.replace(/;(?! )/g, '\t')}`, 'utf16le')],
    ['big-endian UTF-16', Buffer.from(`\ufeff${PLAIN}`, 'utf16le').swap16()],
    ['Windows-1252', Buffer.from(SEMICOLONS.replace('€', '\x80'), 'latin1')],
    [
      'other header spellings',
      PLAIN.replace(/.*/, ' Reference ,SECRET,"Subject",SANs,Profile,Uses,Expires At'),
    ],
    ['empty rows and columns', `\n${SEMICOLONS.replaceAll('\n', ';;\n;;;;\n\n')}`],
    ['a title and a sep line', `sep=;\nTokens for "site 2";;\n${SEMICOLONS}`],
    [
      'columns of notes',
      `Note: a draft\n${PLAIN.replace('expires', 'expires,Note (room),note: owner').replace('-31', '-31,12,Ann')}`,
    ],
    ['American dates', PLAIN.replace('2090-01-31', '1/31/2090').replace('2090-02-15', '2/15/2090')],
    [
      'names on lines of their own',
      PLAIN.replace('a.example.com b.example.com', '"a.example.com\nb.example.com"'),
    ],
  ])('reads %s', async (_, file) => {
    expect(await run(file)).toMatchObject({ tokens: EXPECTED, problems: [] });
  });

  it('keeps the commas of a file with one column', async () => {
    expect((await run('Subject\nCN=a,O=b\n"CN=c,O=d"\n')).tokens).toMatchObject([
      { subject: 'CN=a,O=b' },
      { subject: 'CN=c,O=d' },
    ]);
  });

  it('creates nothing if any row is wrong, and gives every problem with its line', async () => {
    await gateway.token({ reference: 'taken' });
    const rows = [
      'ref,secret,subject,profile,uses,expires,note',
      'good,,,,,,"two\r\nlines"',
      '',
      'taken,',
      'good,',
      'a,,printer',
      'b,,,nope',
      'c,,,,many',
      'd,,,,,01/02/2090',
      'e,,,,,2001-01-01',
      'f,1.23457E+15',
      'g,,CN=a,,,,,extra',
      ',,,,,,only a note',
      'Total,,,,12,,',
      'end of list',
    ];
    const { tokens, problems } = await run(rows.join('\r\n'));
    expect(tokens).toEqual([]);
    expect(problems.map(({ line, message }) => `${line} ${message}`)).toEqual(
      [
        /^5 .*"taken" exists already/,
        /^6 .*is on line 2 too/,
        /^7 Column subject: /,
        /^8 There is no profile "nope"/,
        /^9 Column uses: /,
        /^10 .*day or the month first/,
        /^11 .*lies in the past/,
        /^12 Column secret: The spreadsheet has rounded it/,
        /^13 Cell 8 has no header/,
        /^14 .*nothing but a note/,
        /^15 .*row of totals/,
        /^16 .*has no separator/,
      ].map((pattern) => expect.stringMatching(pattern)),
    );
    expect(await gateway.sql('SELECT reference FROM tokens')).toEqual([{ reference: 'taken' }]);
  });

  it.each([
    ['a misspelled column', 'ref,subjekt\na,CN=a', 1, 'The column "subjekt" is not known'],
    ['a column twice', 'ref,Reference\na,b', 1, 'appears twice'],
    ['no header', 'a,hunter2\nb,hunter2', 1, 'has no header'],
    ['no rows', '\nref,secret\n', 2, 'No rows'],
    ['an open quote', 'ref,secret\na,b\nc,"hunter2\nd,e', 3, 'not closed'],
    ['mixed encodings', Buffer.from('subject\nCN=M\xc3\xbcller\nCN=Zo\xeb', 'latin1'), 3, 'not UTF-8'],
    ['a workbook', 'PK\x03\x04', 1, 'This is a workbook'],
  ])('refuses %s', async (_, file, line, message) => {
    const { problems } = await run(file);
    expect(problems).toEqual([{ line, message: expect.stringContaining(message) }]);
    expect(problems[0].message).not.toContain('hunter2');
  });

  it('prints the secrets that it made, with which clients enroll; a second run is refused', async () => {
    const file = gateway.work.write('ref;subject\r\npump;CN=pump\r\n', 'csv');
    const [token] = await gateway.cliJson('tokens', 'import', file);
    const { x509 } = await new OpenSslCmp(gateway).obtain('ir', [
      ...withToken(token),
      '-subject',
      '/CN=pump',
    ]);
    expect(x509.subject).toBe('CN=pump');
    expect(await gateway.cli('tokens', 'import', file)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(`${file}, line 2: A token with the reference "pump" exists already.`),
    });
  });
});
