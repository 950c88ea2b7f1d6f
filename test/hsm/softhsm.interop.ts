import { cpSync, mkdirSync, readFileSync, renameSync, symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { Issuers } from '#issuers/issuers.js';
import { Log } from '#runtime/log.js';
import { Catalog } from '#store/catalog.js';
import { OldCa } from '../support/old-ca.js';
import { OpenSslCmp, withToken } from '../support/openssl-cmp.js';
import { TestGateway } from '../support/test-gateway.js';

const MODULE = '/usr/lib/softhsm/libsofthsm2.so';
const PIN = 'pin-of-the-token';

const gateway = new TestGateway();
const { work } = gateway;
const tokens = work.path('tokens');
const env = { SOFTHSM2_CONF: work.write(`directories.tokendir = ${tokens}\nlog.level = ERROR\n`) };
const pinFile = work.write(`${PIN}\n`);

async function softhsm(...args: string[]) {
  const { code, output } = await work.run('softhsm2-util', args, env);
  if (code !== 0) throw new Error(output);
}

const createToken = (label: string) =>
  softhsm('--init-token', '--free', '--label', label, '--pin', PIN, '--so-pin', 'officer');
const uri = (key: string, token = 'pki') => `pkcs11:token=${token};object=${key}?module-path=${MODULE}`;
const inHsm = (key: string, token?: string) => ['--hsm', uri(key, token), '--pin-file', pinFile];

async function signerOf(issuer: string) {
  await gateway.get(Catalog).refresh();
  return (await gateway.get(Issuers).get(issuer)).current.signer!;
}

const sign = async (issuer: string) => (await signerOf(issuer)).sign(Buffer.from('data'));

/** Enrolls and revokes with `openssl cmp`, which checks the certificate; `crlText` checks the CRL. */
async function expectToServe(issuer: string) {
  await gateway.profile({ name: issuer, issuer });
  const cmp = new OpenSslCmp(gateway, { issuer });
  const holder = await cmp.enroll('device', { profile: issuer });
  expect(await work.openssl('verify', '-CAfile', await gateway.caFile(issuer), holder.cert)).toContain('OK');
  await cmp.revoke(holder);
  expect(await gateway.crlText(issuer)).toContain(holder.serial.toUpperCase());
}

/** This process's own children that talk to a token. */
function tokenHosts() {
  const children =
    readFileSync(`/proc/${process.pid}/task/${process.pid}/children`, 'utf8').match(/\d+/g) ?? [];
  return children
    .filter((pid) => readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes('token-host'))
    .map(Number);
}

beforeAll(async () => {
  mkdirSync(tokens);
  await createToken('pki');
  Object.assign(process.env, env);
  gateway.env = env;
  await gateway.start();
  await gateway.cliJson(
    'issuers',
    'create',
    'root',
    '--subject',
    'CN=HSM Root',
    '--key',
    'P-256',
    ...inHsm('root'),
  );
});
afterAll(() => gateway.stop());

describe('a key in SoftHSM', () => {
  it('is generated for a root, and signs many requests at once', async () => {
    await expectToServe('root');
    const signatures = await Promise.all(Array.from({ length: 300 }, () => sign('root')));
    expect(new Set(signatures.map((signature) => signature.toString('hex'))).size).toBe(300);
  });

  it.each(['rsa-2048', 'P-384', 'P-521'])('of the type %s is certified by an offline root', async (type) => {
    const name = type.toLowerCase();
    const root = await OldCa.root(work, `Root for ${type}`);
    const { pem } = await gateway.cliJson(
      'issuers',
      'csr',
      name,
      '--subject',
      `CN=${type}`,
      '--key',
      type,
      ...inHsm(name),
    );
    await gateway.cliJson('issuers', 'import', name, await root.sign(work.write(pem)), root.cert);
    await expectToServe(name);
  });

  it('takes the place of the same key in the database', async () => {
    const ca = await OldCa.root(work, 'Moved', { key: await work.key('rsa:2048') });
    await gateway.cliJson('issuers', 'import', 'moved', ca.key, ca.cert);
    await softhsm('--import', ca.key, '--token', 'pki', '--label', 'moved', '--id', 'a1', '--pin', PIN);
    expect((await gateway.cli('issuers', 'import', 'moved', ca.cert, ...inHsm('root'))).stderr).toContain(
      'does not match',
    );
    await gateway.cliJson('issuers', 'import', 'moved', ca.cert, ...inHsm('moved'));
    expect(await gateway.sql(`SELECT key_store FROM issuer_keys WHERE issuer = 'moved'`)).toEqual([
      { key_store: 'hsm' },
    ]);
    await expectToServe('moved');
  });

  it('of a root is followed by one in the same token, with links both ways', async () => {
    await gateway.cliJson(
      'issuers',
      'create',
      'aging',
      '--subject',
      'CN=Aging',
      '--key',
      'P-256',
      ...inHsm('aging'),
    );
    await gateway.profile({ name: 'aging', issuer: 'aging' });
    const enroll = () => new OpenSslCmp(gateway, { issuer: 'aging' }).enroll('device', { profile: 'aging' });
    const [oldRoot, oldHolder] = [await gateway.caFile('aging'), await enroll()];
    expect((await gateway.cli('issuers', 'rekey', 'aging', '--key', 'ed25519')).stderr).toContain(
      'must be RSA or ECDSA',
    );

    const update = await gateway.cliJson('issuers', 'rekey', 'aging');
    await gateway.get(Catalog).refresh();
    const verify = (root: string, link: string, { cert }) =>
      work.openssl('verify', '-CAfile', root, '-untrusted', work.write(link), cert);
    expect(await verify(oldRoot, update.newWithOld, await enroll())).toContain('OK');
    expect(await verify(work.write(update.newWithNew), update.oldWithNew, oldHolder)).toContain('OK');
    await expectToServe('aging');
    expect(await gateway.sql(`SELECT key_store FROM issuer_keys WHERE issuer = 'aging'`)).toEqual(
      Array(2).fill({ key_store: 'hsm' }),
    );
    const list = [
      '--module',
      MODULE,
      '--token-label',
      'pki',
      '--pin',
      PIN,
      '--list-objects',
      '--type',
      'privkey',
    ];
    expect((await work.run('pkcs11-tool', list, env)).output).toMatch(/label: +aging-2-[0-9a-f]{8}\n/);
  });

  it('leaves its PIN nowhere in the database', async () => {
    await gateway.cliJson('issuers', 'csr', 'waiting', '--subject', 'CN=Waiting', ...inHsm('root'));
    for (const table of ['issuers', 'issuer_keys', 'audit']) {
      const text = JSON.stringify(await gateway.sql(`SELECT t::text FROM ${table} t`));
      expect(text).toContain('root');
      expect(text).not.toMatch(new RegExp(`${PIN}|${Buffer.from(PIN).toString('hex')}`));
    }
  });

  it.each([
    ['a wrong PIN', ['--hsm', uri('root'), '--pin-file', work.write('guess')], 'refuses the PIN'],
    ['no PIN', ['--hsm', uri('root')], 'Give it with --pin-file'],
    ['an unknown token', inHsm('root', 'nowhere'), 'no such token is present'],
    ['an unknown key', inHsm('nothing'), 'the token holds no such key'],
    ['a label that is taken', ['--key', 'P-256', ...inHsm('root')], 'it exists already'],
    [
      'a missing library',
      ['--hsm', uri('root').replace(MODULE, work.path('none.so')), '--pin-file', pinFile],
      'none.so',
    ],
  ])('is refused with %s', async (_, args, message) => {
    const { code, stderr } = await gateway.cli('issuers', 'create', 'no', '--subject', 'CN=No', ...args);
    expect({ code, stderr }).toEqual({ code: 1, stderr: expect.stringContaining(message) });
  });
});

describe('a stand-in for another token', () => {
  /** Gives the options for a key in it. */
  async function standIn(habits: string) {
    const library = work.fresh('so');
    const { code, output } = await work.run('cc', [
      ...['-shared', '-fPIC', `-D${habits}`, `-DSOFTHSM="${MODULE}"`, '-o', library],
      ...['-I', resolve('node_modules/pkcs11js/includes/pkcs11'), resolve('test/hsm/stand-in.c')],
    ]);
    expect(code, output).toBe(0);
    return (key: string) => ['--hsm', uri(key).replace(MODULE, library), '--pin-file', pinFile];
  }

  async function generate(label: string, id: string) {
    const key = ['--keypairgen', '--key-type', 'EC:prime256v1', '--label', label, '--id', id];
    const { code, output } = await work.run(
      'pkcs11-tool',
      ['--module', MODULE, '--token-label', 'pki', '--pin', PIN, ...key],
      env,
    );
    expect(code, output).toBe(0);
  }

  const create = (name: string, ...args: string[]) =>
    gateway.cliJson('issuers', 'create', name, '--subject', `CN=${name}`, ...args);

  it.each([
    ['CLOUDHSM', 'P-256'],
    ['YUBIHSM', 'P-256'],
    ['YUBIHSM', 'rsa-2048'],
  ])('%s generates a %s key, signs with it, and makes the next one', async (habits, type) => {
    const name = `a-root-with-a-long-name-${habits}-${type}`.toLowerCase();
    await create(name, '--key', type, ...(await standIn(habits))(name));
    await gateway.cliJson('issuers', 'rekey', name);
    await expectToServe(name);
  });

  it('YUBIHSM has its EC key taken for one', async () => {
    await generate('present', 'b1');
    await create('present', ...(await standIn('YUBIHSM'))('present'));
    await expectToServe('present');
  });

  it('WRITE_PROTECTED signs with a key that shares its id, and tells when a label names two', async () => {
    const inStandIn = await standIn('WRITE_PROTECTED');
    for (const [label, id] of [
      ['left', 'c1'],
      ['right', 'c1'],
      ['twin', 'c2'],
      ['twin', 'c3'],
    ])
      await generate(label, id);
    for (const name of ['left', 'right']) await create(name, ...inStandIn(name));
    await expectToServe('right');
    await expect(create('twin', ...inStandIn('twin'))).rejects.toThrow('several keys match');
  });
});

describe('when the way to the token breaks', () => {
  it('signs on after its library has crashed', async () => {
    await sign('root');
    const hosts = tokenHosts();
    expect(hosts).not.toEqual([]);
    for (const pid of hosts) process.kill(pid, 'SIGKILL');
    await expect(Promise.all([sign('root'), sign('root')])).resolves.toHaveLength(2);
  });

  it('serves other issuers while the library hangs, and then replaces it', async () => {
    await sign('root');
    const hosts = tokenHosts();
    for (const pid of hosts) process.kill(pid, 'SIGSTOP');
    let isSigned = false;
    const waiting = sign('root').then(() => (isSigned = true));
    await new OpenSslCmp(gateway).enroll();
    expect(isSigned).toBe(false);
    await waiting;
    await vi.waitFor(
      () => expect(tokenHosts().filter((pid) => hosts.includes(pid)).length).toBeLessThan(hosts.length),
      10_000,
    );
    for (const pid of tokenHosts()) process.kill(pid, 'SIGCONT');
  });

  it('tells clients to try later while the token is away, and takes no use of their token', async () => {
    const cmp = new OpenSslCmp(gateway, { issuer: 'root' });
    const args = [...withToken(await gateway.token({ profile: 'root' })), '-subject', '/CN=patient'];
    await sign('root');
    renameSync(tokens, `${tokens}.away`);
    mkdirSync(tokens);
    const { holder, output } = await cmp.request('ir', [...args, '-unprotected_errors']);
    const crl = await gateway.request('/ca/root.crl');
    renameSync(`${tokens}.away`, tokens);
    expect(holder).toBeUndefined();
    expect(output).toContain('again later');
    expect(crl.status).toBe(200);
    await vi.waitFor(() => sign('root'), 20_000);
    expect((await cmp.obtain('ir', args)).x509.subject).toBe('CN=patient');
  });

  it('sends a refused PIN only once, and takes the new one without a restart', async () => {
    await createToken('second');
    const { pem } = await gateway.cliJson(
      'issuers',
      'create',
      'pin',
      '--subject',
      'CN=PIN',
      '--key',
      'P-256',
      ...inHsm('k', 'second'),
    );
    await gateway.stop();
    const change = [
      '--module',
      MODULE,
      '--token-label',
      'second',
      '--change-pin',
      '--pin',
      PIN,
      '--new-pin',
      'changed',
    ];
    expect((await work.run('pkcs11-tool', change, env)).code).toBe(0);
    const warnings = vi.spyOn(Log.prototype, 'warn');
    await gateway.start();

    await expect(sign('pin')).rejects.toThrow('refuses the PIN');
    const anHourOn = vi.spyOn(performance, 'now').mockReturnValue(performance.now() + 3_600_000);
    await expect(sign('pin')).rejects.toThrow('refuses the PIN');
    anHourOn.mockRestore();
    expect(warnings.mock.calls.filter(([, fields]) => fields?.problem === 'CKR_PIN_INCORRECT')).toHaveLength(
      1,
    );

    await gateway.cliJson(
      'issuers',
      'import',
      'pin',
      work.write(pem),
      '--hsm',
      uri('k', 'second'),
      '--pin-file',
      work.write('changed'),
    );
    await expectToServe('pin');
  });
});

it('runs without pkcs11js, and says what an HSM then lacks', async () => {
  const copy = work.path('without');
  for (const path of ['bin', 'dist', 'package.json']) cpSync(path, join(copy, path), { recursive: true });
  for (const name of Object.keys(JSON.parse(readFileSync('package.json', 'utf8')).dependencies)) {
    mkdirSync(join(copy, 'node_modules', name, '..'), { recursive: true });
    symlinkSync(resolve('node_modules', name), join(copy, 'node_modules', name));
  }
  const run = (...args: string[]) =>
    work.run(process.execPath, [join(copy, 'bin/enrollgate.js'), ...args], gateway.env);
  expect((await run('issuers', 'list')).stdout).toContain('CN=HSM Root');
  const { stderr } = await run('issuers', 'csr', 'no', '--subject', 'CN=No', ...inHsm('root'));
  expect(stderr).toContain('the optional package pkcs11js is not installed');
});
