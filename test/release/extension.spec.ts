// The example of an extension, as each release had it, compiles against today's package and runs.
import { X509Certificate } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { join } from 'node:path';
import { beforeAll, expect, it } from 'vitest';
import * as der from '#pki/asn1/der.js';
import { readInput } from '#pki/files/input.js';
import { ir, readAnswer } from '../support/cmp-messages.js';
import { OldCa } from '../support/old-ca.js';
import { startServer } from '../support/server-process.js';
import { createDatabase } from '../support/test-gateway.js';
import { Workspace } from '../support/workspace.js';
import { PROJECT, releases } from './releases.js';

const work = new Workspace();

async function node(args: string[], env = {}) {
  const { code, output, stdout } = await work.run(process.execPath, args, env);
  expect(code, output).toBe(0);
  return stdout;
}

beforeAll(async () => {
  const compiler = join(PROJECT, 'node_modules/typescript/bin/tsc');
  await node([compiler, '-p', join(PROJECT, 'test/release/extensions.tsconfig.json')]);
});

it.for(releases())(
  'the extension of %s adds its issuer, transport and protocol',
  { timeout: 180_000 },
  async (release, { onTestFinished }) => {
    const program = join(PROJECT, 'build/pinned', release, 'extension/main.js');
    const env = { ENROLLGATE_DATA: work.fresh('data'), ENROLLGATE_DATABASE_URL: await createDatabase() };
    const command = async (...args: string[]) => JSON.parse(await node([program, ...args, '--json'], env));
    const ca = await OldCa.root(work, 'Outside CA');
    await command('issuers', 'add-openssl', 'outside', ca.cert, ca.key);
    await command('profiles', 'create', 'outside', '--from', 'default', '--issuer', 'outside');
    const token = await command('tokens', 'create', '--profile', 'outside', '--uses', '2');

    const { port } = new URL((await startServer(env, program)).address('UDP'));
    const socket = createSocket('udp4');
    onTestFinished(() => void socket.close());
    async function send(message: Buffer): Promise<Buffer> {
      socket.send(message, Number(port), '127.0.0.1');
      return (await once(socket, 'message'))[0];
    }

    const { bytes: request } = readInput((await work.csr({ name: 'a/b' })).pem);
    const asking = (secret: string) => send(der.sequence(der.utf8String(secret), request));
    expect(String(await asking('a guess'))).toContain('not the secret of any token');
    const issued = new X509Certificate(await asking(token.secret));
    expect(issued.subject).toBe('CN=a/b');
    expect(issued.verify(new X509Certificate(work.read(ca.cert)).publicKey)).toBe(true);
    expect(readAnswer(await send(await ir({ token }))).certificate).toBeDefined();
  },
);
