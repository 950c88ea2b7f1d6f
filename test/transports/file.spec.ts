import { appendFileSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Requests } from '#enrollment/requests.js';
import { MINUTE } from '#runtime/clock.js';
import { settled } from '../mail/helpers.js';
import { ir, readAnswer } from '../support/cmp-messages.js';
import { pemRequest, readSignedMessage, registerKey } from '../support/pem-messages.js';
import { eventually, SpoolUser } from '../support/spool-user.js';
import { TestGateway, useGateway } from '../support/test-gateway.js';

const gateway = useGateway({ ENROLLGATE_SPOOL_PATIENCE: '1m', ENROLLGATE_LIMITS_ANONYMOUS_WAITING: '2' });
const { work } = gateway;
const spool = new SpoolUser(gateway);

const cmpRequest = async () => ir({ token: await gateway.token() });
const csr = async (name: string) => (await work.csr({ name, password: (await gateway.token()).secret })).pem;
const subjectsIn = (p7c: Buffer) =>
  work.openssl('pkcs7', '-inform', 'DER', '-in', work.write(p7c), '-print_certs', '-noout');

let markers = 0;
/** Returns once the gateway has had the time to take whatever was dropped before. */
async function sweep() {
  const name = `marker-${++markers}`;
  spool.drop(name, 'not a request');
  await spool.noteOn(name);
}

describe.concurrent('a dropped request', () => {
  it('is answered under its stem, and leaves nothing behind', async () => {
    spool.drop('printer 1.p10', await csr('printer'));
    expect(await subjectsIn(await spool.read('out/printer 1.p7c'))).toContain('CN = printer');
    await eventually(() =>
      expect(['in', 'work', 'failed'].flatMap((folder) => spool.list(folder, 'printer'))).toEqual([]),
    );
    expect(await gateway.get(Requests).list({})).toContainEqual(
      expect.objectContaining({ subject: 'CN=printer', transport: 'file' }),
    );
  });

  it('does not overwrite an earlier answer, nor write through a link in its place', async () => {
    const victim = work.write('untouched');
    writeFileSync(spool.path('out/again.pki'), 'earlier');
    symlinkSync(victim, spool.path('out/again.2.pki'));
    spool.drop('again.pki', await cmpRequest());
    expect(readAnswer(await spool.read('out/again.3.pki')).certificate).toBeDefined();
    expect([spool.path('out/again.pki'), victim].map((path) => readFileSync(path, 'utf8'))).toEqual([
      'earlier',
      'untouched',
    ]);
  });

  it("takes its subfolder's profile, and gets a late answer beside the first", async () => {
    spool.drop('Legacy/late.p10', (await work.csr({ name: 'late' })).pem);
    await spool.read('out/late.crp');
    const request = (await gateway.pending()).find(({ subject }) => subject === 'CN=late')!;
    expect(request.profile).toBe('legacy');
    await gateway.approve(request.id);
    expect(await subjectsIn(await spool.read('out/late.p7c'))).toContain('Enrollgate legacy CA');
  });

  it.each([
    ['base64', (bytes: Buffer) => Buffer.from(bytes.toString('base64'))],
    ['binary', (bytes: Buffer) => bytes],
  ])('in MIME with a %s body is answered in MIME', async (encoding, encode) => {
    const header = `Content-Type: application/pkixcmp\nContent-Transfer-Encoding: ${encoding}\n\n`;
    spool.drop(`${encoding}.pki`, Buffer.concat([Buffer.from(header), encode(await cmpRequest())]));
    const [fields, body] = String(await spool.read(`out/${encoding}.pki`)).split('\r\n\r\n');
    expect(fields).toMatch(/Content-Type: application\/pkixcmp.*Content-Transfer-Encoding: base64/s);
    expect(readAnswer(Buffer.from(body!, 'base64')).certificate).toBeDefined();
  });

  it('in MIME gets an answer that OpenSSL reads as S/MIME', async () => {
    spool.drop('smime.eml', `Content-Type: application/pkcs10\r\n\r\n${await csr('smime')}`);
    await spool.read('out/smime.eml');
    expect(await work.openssl('smime', '-pk7out', '-in', spool.path('out/smime.eml'))).toContain(
      'BEGIN PKCS7',
    );
  });

  it('in the text of a saved mail is answered in the text', async () => {
    await registerKey(gateway, 'CN=saved');
    spool.drop(
      'saved.txt',
      `From: a@example.com\nContent-Type: text/plain\n\nHello\n${await pemRequest('CN=saved')}`,
    );
    const answer = await spool.read('out/saved.pem');
    expect(String(answer)).toMatch(/^MIME-Version: 1.0\r\nContent-Type: text\/plain/);
    expect(readSignedMessage(answer).originator.version).toBe(1);
  });

  it('may have a name that is not UTF-8, or very long', async () => {
    writeFileSync(Buffer.from(spool.path('in/Jürg.pki'), 'latin1'), await cmpRequest());
    spool.drop(`${'n'.repeat(251)}.pki`, await cmpRequest());
    for (const stem of ['Jürg', 'n'.repeat(200)])
      expect(readAnswer(await spool.read(`out/${stem}.pki`)).certificate).toBeDefined();
  });

  it('that a crash left at work is answered', async () => {
    writeFileSync(spool.path('work/orphan.pki'), await cmpRequest());
    expect(readAnswer(await spool.read('out/orphan.pki')).certificate).toBeDefined();
  });

  it('that is refused gets its answer, and moves aside with the reason', async () => {
    spool.drop('wrong.pki', await ir({ token: { ref: 'nobody', secret: 'wrong' } }));
    expect(await spool.noteOn('wrong.pki')).toContain('Check reference and secret');
    expect(readAnswer(await spool.read('out/wrong.pki')).type).toBe('error');
  });
});

describe.concurrent('what cannot be used moves aside with a note', () => {
  it.each([
    ['prose.txt', 'Dear CA, please.', 'neither DER, PEM nor base64'],
    ['large.p10', Buffer.alloc(2 ** 20 + 1, 'a'), 'larger than the limit'],
  ])('%s', async (name, content, reason) => {
    spool.drop(name, content);
    expect(await spool.noteOn(name)).toContain(reason);
    expect((await spool.read(`failed/${name}`)).equals(Buffer.from(content))).toBe(true);
    expect(spool.list('out', name.slice(0, 5))).toEqual([]);
  });

  it('a link to a request, a link to a folder of requests, and a pipe', async () => {
    const outside = work.path('outside');
    mkdirSync(outside);
    writeFileSync(`${outside}/linked.pki`, await cmpRequest());
    symlinkSync(`${outside}/linked.pki`, spool.path('in/linked.pki'));
    symlinkSync(outside, spool.path('in/default'));
    await work.run('mkfifo', [spool.path('in/pipe.pki')]);
    for (const name of ['linked.pki', 'default'])
      expect(await spool.noteOn(name)).toContain('links are not followed');
    expect(await spool.noteOn('pipe.pki')).toContain('special file');
    expect(spool.list('out', 'linked')).toEqual([]);
    expect(readFileSync(`${outside}/linked.pki`)).not.toHaveLength(0);
  });

  it('MIME with two requests', async () => {
    const part = async () =>
      `--b\nContent-Type: application/pkixcmp\n\n${(await cmpRequest()).toString('base64')}\n`;
    spool.drop(
      'two.eml',
      `Content-Type: multipart/mixed; boundary=b\n\n${await part()}${await part()}--b--\n`,
    );
    expect(await spool.noteOn('two.eml')).toContain('holds 2 requests');
  });
});

it('leaves a file alone while its writer pauses, and gives up on one that stays unfinished', async () => {
  const [binary, text, copied] = [await cmpRequest(), await csr('slow'), await cmpRequest()];
  const starts = {
    'slow.pki': binary.subarray(0, 100),
    'slow.p10': text.subarray(0, -10),
    'copied.pki': Buffer.concat([copied.subarray(0, -40)], copied.length),
    'empty.pki': Buffer.alloc(0),
    'upload.pki.part': await cmpRequest(),
    '.hidden.pki': await cmpRequest(),
  };
  for (const [name, start] of Object.entries(starts)) spool.drop(name, start);
  await sweep();
  expect(spool.list('in')).toEqual(expect.arrayContaining(Object.keys(starts)));

  appendFileSync(spool.path('in/slow.pki'), binary.subarray(100));
  appendFileSync(spool.path('in/slow.p10'), text.subarray(-10));
  spool.drop('copied.pki', copied);
  for (const name of ['slow.pki', 'copied.pki'])
    expect(readAnswer(await spool.read(`out/${name}`)).type).toBe('ip');
  await spool.read('out/slow.p7c');
  gateway.clock.offset += MINUTE;
  expect(await spool.noteOn('empty.pki')).toContain('empty');
  expect(spool.list('in')).toEqual(expect.arrayContaining(['upload.pki.part', '.hidden.pki']));
});

it("keeps the late answer to `enrollgate process` out of the spool, where its name may be another sender's", async () => {
  writeFileSync(work.path('by-hand.txt'), await pemRequest('CN=by-hand'));
  await gateway.cliJson('process', 'by-hand.txt');
  await gateway.approve((await gateway.pending())[0]!.id);
  await settled(gateway);
  expect(spool.list('out', 'by-hand')).toEqual([]);
});

it('keeps a request that must be tried later, and tries it', async () => {
  for (const name of ['a', 'b']) await gateway.post('/pem', await pemRequest(`CN=${name}`));
  spool.drop('surplus.txt', await pemRequest('CN=surplus'));
  await spool.read('work/surplus.txt');
  await sweep();
  expect(spool.list('out', 'surplus')).toEqual([]);
  await gateway.approve((await gateway.pending())[0]!.id);
  expect(String(await spool.read('out/surplus.txt'))).toContain(
    'The answer will follow. If none comes, send the request again',
  );
});

it('has two instances on one folder answer each file once', async () => {
  const other = await new TestGateway(gateway.env).start();
  onTestFinished(() => other.stop());
  const token = await gateway.token({ uses: 40 });
  const names = Array.from({ length: 40 }, (_, index) => `many-${index}.pki`);
  for (const name of names) spool.drop(name, await ir({ token }));
  await eventually(() => expect([...spool.list('in', 'many'), ...spool.list('work', 'many')]).toEqual([]));
  await other.stop();
  expect(spool.list('out', 'many').sort()).toEqual(names.sort());
});
