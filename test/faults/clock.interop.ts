// The real program and its embedded database under libfaketime, with OpenSSL as the relying party.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { formatSerial } from '#pki/x509/serial.js';
import { ir, sendCmp } from '../support/cmp-messages.js';
import { PATIENCE } from '../support/mail.js';
import { startServer } from '../support/server-process.js';
import { BIN } from '../support/test-gateway.js';
import { Workspace } from '../support/workspace.js';
import { openInstallation } from './installation.js';

const AHEAD = {
  LD_PRELOAD: '/usr/$LIB/faketime/libfaketimeMT.so.1',
  FAKETIME: '+730d',
  FAKETIME_DONT_FAKE_MONOTONIC: '1',
};

it('is trusted by OpenSSL again after a start with the clock two years ahead', async () => {
  const work = new Workspace();
  const env = { ENROLLGATE_DATA: work.path('data') };
  const cli = async (more: object, ...args: string[]) =>
    JSON.parse((await work.run(process.execPath, [BIN, ...args, '--json'], { ...env, ...more })).stdout);
  const download = async (url: string) => work.write(Buffer.from(await (await fetch(url)).arrayBuffer()));

  let server = await startServer(env);
  const ca = await download(`${server.url}/ca/default.pem`);
  const { secret } = await cli({}, 'tokens', 'create', '--ref', 'fleet', '--uses', '3');
  const key = await work.key();
  const enroll = async () => {
    const cert = work.fresh('pem');
    await work.openssl(
      ...['cmp', '-cmd', 'ir', '-server', `${server.url}/cmp`, '-ref', 'fleet', '-secret', `pass:${secret}`],
      ...['-subject', '/CN=device', '-newkey', key, '-out_trusted', ca, '-certout', cert],
    );
    return cert;
  };
  const serialOf = async (cert: string) =>
    (await work.openssl('x509', '-in', cert, '-noout', '-serial')).trim();
  const askOcsp = async (cert: string) =>
    (
      await work.run('openssl', [
        'ocsp',
        '-CAfile',
        ca,
        '-issuer',
        ca,
        '-cert',
        cert,
        '-url',
        `${server.url}/ocsp`,
      ])
    ).output;
  const [before, during] = [await enroll(), await enroll()];
  await cli({}, 'certs', 'revoke', await serialOf(before), '--reason', 'superseded');
  await server.stop();

  const { stderr } = await work.run(process.execPath, [BIN, 'issuers', 'list'], { ...env, ...AHEAD });
  expect(stderr).toMatch(/^enrollgate: the clock has jumped ahead by 730 days/);
  server = await startServer({ ...env, ...AHEAD });
  await download(`${server.url}/ca/default.crl`);
  await cli(AHEAD, 'certs', 'revoke', await serialOf(during), '--reason', 'superseded');
  await download(`${server.url}/ca/default.crl`);
  expect(await askOcsp(before)).toContain('not yet valid');
  await server.stop();
  expect(server.log()).toContain('the clock has jumped ahead by 730 days');

  server = await startServer(env);
  const crl = work.fresh('crl');
  await work.openssl(
    'crl',
    '-inform',
    'DER',
    '-in',
    await download(`${server.url}/ca/default.crl`),
    '-out',
    crl,
  );
  const verify = async (cert: string) =>
    (await work.run('openssl', ['verify', '-CAfile', ca, '-CRLfile', crl, '-crl_check', cert])).output;
  const good = await enroll();
  expect(await verify(good)).toBe(`${good}: OK\n`);
  for (const cert of [before, during]) {
    expect(await verify(cert)).toContain('certificate revoked');
    const status = await askOcsp(cert);
    expect(status).toMatch(/: revoked[^]*Response verify OK/);
    expect(status).not.toMatch(/warning|error/i);
    expect(Date.parse(/Revocation Time: (.*)/.exec(status)![1])).toBeLessThanOrEqual(Date.now());
  }
  // A signed answer, which needs the responder's certificate.
  await work.openssl(
    ...['cmp', '-cmd', 'genm', '-server', `${server.url}/cmp`, '-trusted', ca, '-cert', good],
    ...['-key', key],
  );
  await expect.poll(server.log, PATIENCE).toContain('the clock has gone back by 730 days');
  expect(await cli({}, 'audit', 'verify')).toMatchObject({ intact: true });
}, 180_000);

it("revokes nothing where a second instance's clock is two hours ahead of the database's", async () => {
  const gateway = await (await openInstallation()).start();
  const { certificate } = await sendCmp(gateway, ir({ token: await gateway.token() }));
  const second = await startServer({
    ...gateway.env,
    ...AHEAD,
    FAKETIME: '+2h',
    ENROLLGATE_LOG_LEVEL: 'warn',
  });
  await expect.poll(second.log, PATIENCE).toMatch(/the clock has jumped ahead by (2 hours|120 minutes)/);
  await sleep(3000); // Deadlines are looked at every second.
  expect((await gateway.certificate(formatSerial(certificate.serial))).status).toBe('unconfirmed');
});
