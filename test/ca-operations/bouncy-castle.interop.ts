import { readdirSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { beforeAll, expect, it, vi } from 'vitest';
import { KeyUpdates } from '#modules/ca-operations/key-updates.js';
import { compileJava } from '../support/bouncy-castle.js';
import { PATIENCE } from '../support/mail.js';
import { OpenSslCmp, type Holder } from '../support/openssl-cmp.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const { work } = gateway;
gateway.env.ENROLLGATE_ANNOUNCEMENTS_SUBSCRIBERS = JSON.stringify([
  { url: pathToFileURL(work.folder), issuers: ['default'] },
]);
const client = new OpenSslCmp(gateway);

let read: (...args: string[]) => Promise<string[]>;
let holder: Holder;

beforeAll(async () => {
  const java = await compileJava(work, new URL('Reader.java', import.meta.url));
  const oldRoot = work.write((await gateway.request('/ca/default.crt')).body);
  holder = await client.enroll();
  const newRoot = work.write((await gateway.get(KeyUpdates).rekey('test', 'default')).newWithNew);
  read = async (...args) => (await java(oldRoot, newRoot, ...args)).trim().split('\n');
});

it('Bouncy Castle asks for information in each version', async () => {
  const { ref, secret } = await gateway.token({ subject: 'CN=press 4', names: ['press4.example.com'] });
  const everything = (version: string, keyUpdate: number) =>
    [
      '1: new',
      '2: 1.2.840.113549.1.1.1',
      '3: 1.2.840.113549.1.1.1',
      '4: 2.16.840.1.101.3.4.1.42',
      `${keyUpdate}: new old new`,
      '6: new',
    ].map((line) => `${version} ${line}`);
  expect(await read('genm', `${gateway.url}/cmp`, ref, secret)).toEqual([
    ...everything('v1', 5),
    ...everything('v2', 5),
    ...everything('v3', 18),
    'v2 17: new',
    'v2 19: CN=press 4 press4.example.com 1.3.6.1.5.5.7.5.1.12=2048',
    'v2 18: new old new',
    'v2 7: [1.3.6.1.5.5.7.4.99]',
    'v2 23: [new, old]',
    'v2 23: [old]',
  ]);
});

it('Bouncy Castle verifies and reads the four announcements', async () => {
  const files = (ending: string) => readdirSync(work.folder).filter((name) => name.endsWith(ending));
  const arrival = (type: string) => vi.waitUntil(() => files(`.${type}.pki`).length > 0, PATIENCE);
  await arrival('cann');
  await client.revoke(holder, holder, '-revreason', '4');
  await Promise.all(['ckuann', 'rann', 'crlann'].map(arrival));
  expect(await read('announcements', ...files('.pki'))).toEqual(
    expect.arrayContaining([
      'ckuann: new old new',
      'cann: old',
      `rann: 5 ${holder.serial} CRLReason: superseded`,
      expect.stringMatching(/^crlann: (old|new)$/),
    ]),
  );
});

it("Java's key stores open the file of certs issue", async () => {
  const out = work.fresh('p12');
  const { password } = await gateway.cliJson('certs', 'issue', '--subject', 'CN=java', '--out', out);
  expect(await read('pkcs12', out, password)).toEqual(['SUN: RSA with 2', 'BC: RSA with 2']);
});
