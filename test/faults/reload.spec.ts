// SIGHUP, as a renewal hook or a service manager sends it.
import { spawn } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { copyFileSync, existsSync, rmSync, writeFileSync } from 'node:fs';
import { connect as connectPlain } from 'node:net';
import { connect } from 'node:tls';
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { DAY } from '#runtime/clock.js';
import { Log } from '#runtime/log.js';
import { TlsFiles } from '#runtime/tls.js';
import { PATIENCE } from '../support/mail.js';
import { startServer } from '../support/server-process.js';
import { BIN, createDatabase, FREE_PORTS, TestClock } from '../support/test-gateway.js';
import { Workspace } from '../support/workspace.js';

const work = new Workspace();
const files = { certificate: work.path('server.pem'), key: work.path('server.key') };
const newSite = async () => ({
  ENROLLGATE_DATA: work.fresh('data'),
  ENROLLGATE_DATABASE_URL: await createDatabase(),
});

/** Puts a new pair in place, and returns the serial number. */
async function renew(keyType?: string) {
  copyFileSync(await work.key(keyType), files.key);
  await work.openssl('req', '-x509', '-key', files.key, '-subj', '/CN=server', '-out', files.certificate);
  return new X509Certificate(work.read(files.certificate)).serialNumber;
}

async function serialAt(address: string) {
  const { protocol, hostname, port } = new URL(address);
  const socket = connectPlain(Number(port || 443), hostname);
  if (protocol === 'smtp:') {
    await once(socket, 'data');
    for (const command of ['EHLO client.test', 'STARTTLS']) {
      socket.write(`${command}\r\n`);
      await once(socket, 'data');
    }
  }
  const secure = connect({ socket, rejectUnauthorized: false });
  await once(secure, 'secureConnect');
  const { serialNumber } = secure.getPeerCertificate();
  secure.destroy();
  return serialNumber;
}

describe('with TLS on every listener', () => {
  const LISTENERS = ['HTTPS', 'Console', 'Socket', 'Socket 2', 'SMTP'];
  let server: Awaited<ReturnType<typeof startServer>>;
  const served = () => Promise.all(LISTENERS.map((name) => serialAt(server.address(name))));

  /** Returns the line that the server logs. */
  async function hangUp() {
    const lines = () => server.log().match(/.*the TLS files.*/g) ?? [];
    const before = lines().length;
    process.kill(server.pid, 'SIGHUP');
    await expect.poll(lines, PATIENCE).toHaveLength(before + 1);
    return JSON.parse(lines()[before]);
  }

  beforeAll(async () => {
    await renew();
    const env = {
      ...(await newSite()),
      ENROLLGATE_TLS_CERTIFICATE: files.certificate,
      ENROLLGATE_TLS_KEY: files.key,
      ENROLLGATE_HTTPS_PORT: '0',
      ENROLLGATE_ADMIN_TLS: 'true',
      ENROLLGATE_SOCKET_LISTENERS: '[{port: 0, requireTls: true}]',
    };
    server = await startServer(env, BIN, () => undefined);
    return async () => expect(await server.stop()).toBe(0);
  });

  it('each serves the new certificate', async () => {
    const serial = await renew('rsa:2048');
    expect(await served()).not.toContain(serial);
    expect(await hangUp()).toMatchObject({
      level: 'info',
      subject: 'CN=server',
      serial: serial.toLowerCase(),
    });
    expect(await served()).toEqual(LISTENERS.map(() => serial));
  });

  const text = (path: string) => String(work.read(path));
  it.for<[string, () => unknown, string]>([
    ['is missing', () => rmSync(files.key), 'there is no such file'],
    ['is an empty certificate', () => writeFileSync(files.certificate, ''), 'holds no certificate'],
    ['is an empty key', () => writeFileSync(files.key, ''), 'holds no private key'],
    [
      'ends inside the chain',
      () => writeFileSync(files.certificate, text(files.certificate).repeat(2).slice(0, -100)),
      'matching pair',
    ],
    ['is the key of another', async () => copyFileSync(await work.key(), files.key), 'matching pair'],
    [
      'is a key of another type',
      async () => copyFileSync(await work.key('ed25519'), files.key),
      "not the certificate's",
    ],
  ])('each keeps the old certificate when a file %s', async ([, spoil, cause]) => {
    const before = await served();
    await renew();
    await spoil();
    expect(await hangUp()).toMatchObject({ level: 'error', error: expect.stringContaining(cause) });
    expect(await served()).toEqual(before);
  });

  it('files that were saved as UTF-16 with CRLF are taken', async () => {
    const serial = await renew();
    for (const path of Object.values(files))
      writeFileSync(path, `\ufeff${text(path).replaceAll('\n', '\r\n')}`, 'utf16le');
    await hangUp();
    expect(await served()).toEqual(LISTENERS.map(() => serial));
  });
});

it('a certificate that has ended does not replace the one in use', async () => {
  const clock = new TestClock();
  const tls = new TlsFiles(files, clock, new Log('silent'));
  const serials = () => tls.certificates.map(({ serial }) => serial.toUpperCase());
  const first = await renew();
  await tls.identity('https.port');
  const second = await renew();
  clock.offset = 31 * DAY;
  await tls.reload();
  expect(serials()).toEqual([first]);
  clock.offset = 0;
  await tls.reload();
  expect(serials()).toEqual([second]);
});

it('a server without TLS lives through signals while it starts and while it serves', async () => {
  // The signals begin when the command first imports its code, which is before anything of it runs.
  const loading = work.fresh();
  const hook = `import { writeFileSync } from 'node:fs';
    export function resolve(name, context, next) {
      if (name.endsWith('/run.js')) writeFileSync(${JSON.stringify(loading)}, '');
      return next(name, context);
    }`;
  const register = `import { register } from 'node:module'; register('file://${work.write(hook, 'mjs')}');`;
  const child = spawn(process.execPath, ['--import', work.write(register, 'mjs'), BIN, 'serve'], {
    env: { ...FREE_PORTS, ...(await newSite()) },
  });
  const exited = once(child, 'exit');
  const signals = setInterval(() => existsSync(loading) && child.kill('SIGHUP'), 50);
  onTestFinished(() => (clearInterval(signals), void child.kill('SIGKILL')));
  let log = '';
  child.stderr.on('data', (chunk) => (log += chunk));

  expect(String(await Promise.race([once(child.stdout, 'data'), exited]))).toContain('is ready');
  log = '';
  await expect.poll(() => log, PATIENCE).toContain('no TLS files in use');
  clearInterval(signals);
  child.kill('SIGTERM');
  expect(await exited).toEqual([0, null]);
});
