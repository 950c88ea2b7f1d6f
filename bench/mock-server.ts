import { execFileSync, spawn } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { runLoad, type LoadResult } from './load.js';
import { cmpRequest, prepare } from './requests.js';

async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/** The yardstick: `openssl cmp -port` checks MAC and proof, and returns one fixed certificate. It signs and stores nothing. */
export async function loadMockServer(folder: string, count: number): Promise<LoadResult> {
  const token = { ref: 'mock', secret: 'mock-secret' };
  const file = join(folder, 'mock.pem');
  const newKey = [
    '-newkey',
    'ec',
    '-pkeyopt',
    'ec_paramgen_curve:P-256',
    '-noenc',
    '-keyout',
    join(folder, 'mock.key'),
  ];
  execFileSync('openssl', ['req', '-x509', ...newKey, '-subj', '/CN=mock', '-out', file], {
    stdio: 'ignore',
  });
  const fixed = new X509Certificate(readFileSync(file)).raw;
  const requests = await prepare(count, cmpRequest, token, (certificate) => certificate.equals(fixed));

  const port = await freePort();
  const credentials = ['-srv_ref', token.ref, '-srv_secret', `pass:${token.secret}`];
  const mock = spawn(
    'openssl',
    [
      'cmp',
      '-port',
      String(port),
      ...credentials,
      '-rsp_cert',
      file,
      '-grant_implicitconf',
      '-verbosity',
      '3',
    ],
    { stdio: 'ignore' },
  );
  try {
    await sleep(500);
    return await runLoad(port, requests);
  } finally {
    mock.kill();
  }
}
