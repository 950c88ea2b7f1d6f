import { X509Certificate } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'rolldown';
import { beforeAll, describe, expect, it } from 'vitest';
import * as der from '#pki/asn1/der.js';
import { readInput } from '#pki/files/input.js';
import { ir, readAnswer } from '../support/cmp-messages.js';
import { startServer } from '../support/server-process.js';
import { BIN, createDatabase } from '../support/test-gateway.js';
import { Workspace } from '../support/workspace.js';

const PROGRAM = fileURLToPath(new URL('../../build/extension.js', import.meta.url));
const work = new Workspace();

async function overUdp(address: string, message: Buffer): Promise<Buffer> {
  const socket = createSocket('udp4');
  socket.send(message, Number(new URL(address).port), '127.0.0.1');
  const [answer] = await once(socket, 'message');
  socket.close();
  return answer;
}

beforeAll(async () => {
  await build({
    input: 'examples/extension/main.ts',
    platform: 'node',
    external: ['enrollgate', '@nestjs/common', 'typeorm', 'zod'],
    tsconfig: 'tsconfig.tools.json',
    output: { file: PROGRAM },
  });
});

const newInstallation = async () => ({
  ENROLLGATE_DATA: work.fresh('data'),
  ENROLLGATE_DATABASE_URL: await createDatabase(),
});

const commandIn =
  (env: Record<string, string>) =>
  async (...args: string[]) => {
    const { code, output, stdout } = await work.run(process.execPath, [PROGRAM, ...args, '--json'], env);
    expect(code, output).toBe(0);
    return JSON.parse(stdout);
  };

it("the package's exports suffice to add a protocol, a transport and an issuer", async () => {
  const env = await newInstallation();
  const command = commandIn(env);
  const [key, ca] = [await work.key(), work.fresh('pem')];
  await work.openssl('req', '-x509', '-key', key, '-subj', '/CN=Outside CA', '-out', ca);
  await command('issuers', 'add-openssl', 'outside', ca, key);
  await command('profiles', 'create', 'outside', '--from', 'default', '--issuer', 'outside');
  const token = await command('tokens', 'create', '--profile', 'outside', '--uses', '2');
  const udp = (await startServer(env, PROGRAM)).address('UDP');

  const { bytes: request } = readInput((await work.csr({ name: 'a/b' })).pem);
  const asking = (secret: string) => overUdp(udp, der.sequence(der.utf8String(secret), request));
  expect(String(await asking('a guess'))).toContain('not the secret of any token');
  const certificate = new X509Certificate(await asking(token.secret));
  expect(certificate.subject).toBe('CN=a/b');
  expect(certificate.verify(new X509Certificate(work.read(ca)).publicKey)).toBe(true);

  expect(readAnswer(await overUdp(udp, await ir({ token }))).certificate).toBeDefined();
});

describe("a protocol's own parts", () => {
  const requestWith = async (secret: string) =>
    der.sequence(der.utf8String(secret), readInput((await work.csr({ name: 'printer' })).pem).bytes);

  async function post(env: Record<string, string>, secret: string) {
    const url = (await startServer(env, PROGRAM)).address('HTTP');
    const response = await fetch(`${url}/password`, { method: 'POST', body: await requestWith(secret) });
    return Buffer.from(await response.arrayBuffer());
  }

  it('has a setting, in the generated file and in the environment', async () => {
    const env = await newInstallation();
    const { secret } = await commandIn(env)('tokens', 'create');
    expect(readFileSync(join(env.ENROLLGATE_DATA, 'enrollgate.yaml'), 'utf8')).toMatch(
      /^password:\n.*ENROLLGATE_PASSWORD_LAST_DAY.*\n +# lastDay:$/m,
    );
    expect(String(await post({ ...env, ENROLLGATE_PASSWORD_LAST_DAY: '2020-01-31' }, secret))).toContain(
      'taken until 2020-01-31',
    );
    const { output } = await work.run(process.execPath, [PROGRAM, 'tokens', 'list'], {
      ...env,
      ENROLLGATE_PASSWORD_LAST_DAY: 'soon',
    });
    expect(output).toContain('ENROLLGATE_PASSWORD_LAST_DAY must be a day');
  });

  it('has a table, which a backup keeps and the plain command leaves alone', async () => {
    const [env, target, file] = [await newInstallation(), await newInstallation(), work.fresh('backup')];
    const { secret } = await commandIn(env)('tokens', 'create');
    const { serialNumber } = new X509Certificate(await post(env, secret));
    await commandIn(env)('backup', file);
    const restore = ['restore', file, '--master-key', join(env.ENROLLGATE_DATA, 'master.key')];

    const plain = async (where: Record<string, string>, ...args: string[]) =>
      (await work.run(process.execPath, [BIN, ...args], where)).output;
    expect(await plain(env, 'tokens', 'list')).toMatch(
      /database .* tables of an extension \(migration PasswordClients/,
    );
    expect(await plain(target, ...restore)).toMatch(
      /backup .* tables of an extension \(migration PasswordClients/,
    );

    await commandIn(target)(...restore);
    expect(await commandIn(target)('password-clients')).toEqual([
      { peer: '127.0.0.1', lastSerial: serialNumber.toLowerCase() },
    ]);
  });

  it('has an explainer, which shows no secret and says why a message cannot be read', async () => {
    const inspection = await commandIn({})('inspect', work.write(await requestWith('a-secret'), 'der'));
    expect(inspection).toMatchObject({
      protocol: 'password',
      type: 'password request',
      requests: [{ subject: 'CN=printer', possession: 'valid' }],
    });
    expect(JSON.stringify(inspection)).not.toContain('a-secret');

    const cut = work.write(der.sequence(der.utf8String('a-secret')), 'der');
    const { stdout } = await work.run(process.execPath, [PROGRAM, 'inspect', cut, '--json']);
    expect(JSON.parse(stdout)).toMatchObject({
      protocol: 'password',
      problem: 'The message has no PKCS#10 request.',
    });
  });
});
