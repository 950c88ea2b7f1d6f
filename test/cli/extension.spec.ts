import { X509Certificate } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { build } from 'rolldown';
import { expect, it } from 'vitest';
import * as der from '#pki/asn1/der.js';
import { readInput } from '#pki/files/input.js';
import { ir, readAnswer } from '../support/cmp-messages.js';
import { startServer } from '../support/server-process.js';
import { createDatabase } from '../support/test-gateway.js';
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

it("the package's exports suffice to add a protocol, a transport and an issuer", async () => {
  await build({
    input: 'examples/extension/main.ts',
    platform: 'node',
    external: ['enrollgate', '@nestjs/common'],
    tsconfig: 'tsconfig.tools.json',
    output: { file: PROGRAM },
  });
  const env = { ENROLLGATE_DATA: work.path('data'), ENROLLGATE_DATABASE_URL: await createDatabase() };
  const command = async (...args: string[]) => {
    const { code, output, stdout } = await work.run(process.execPath, [PROGRAM, ...args, '--json'], env);
    expect(code, output).toBe(0);
    return JSON.parse(stdout);
  };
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
