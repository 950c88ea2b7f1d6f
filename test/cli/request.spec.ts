import { statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { describe, expect, it, onTestFinished } from 'vitest';
import { PATIENCE } from '../support/mail.js';
import { useGateway } from '../support/test-gateway.js';
import { newIdentity } from '../upstream/ejbca.js';
import { Link } from '../upstream/link.js';

const gateway = useGateway();
const { work } = gateway;

async function request(format: string, url: string, ...args: string[]) {
  const [key, out, trust] = [
    work.fresh('key'),
    work.fresh('pem'),
    await gateway.caFile(format === 'pem' ? 'legacy' : 'default'),
  ];
  const options = ['--format', format, '--url', url, '--key', key, '--out', out, '--trust', trust];
  return {
    key,
    out,
    trust,
    ...(await gateway.cli('request', '--subject', 'CN=device', ...options, ...args)),
  };
}

async function credential() {
  const { ref, secret } = await gateway.token();
  return ['--ref', ref, '--secret', secret];
}

describe('enrollgate request', () => {
  it.each([
    ['cmp', 'HTTP'],
    ['cmc', 'Socket'],
    ['pkcs10', 'HTTP'],
  ])('gets a certificate by %s over %s', async (format, listener) => {
    const { code, output, key, out, trust } = await request(
      format,
      gateway.address(listener),
      '--san',
      'dns:a.example',
      ...(await credential()),
    );
    expect(code, output).toBe(0);
    expect(
      await work.openssl('verify', '-x509_strict', '-verify_hostname', 'a.example', '-CAfile', trust, out),
    ).toContain('OK');
    expect(statSync(key).mode & 0o777).toBe(0o600);
  });

  it('takes a TLS root that vouches for no answer', async () => {
    const tls = await newIdentity(work, 'TLS');
    const link = await new Link(() => `${gateway.url}/cmp`, {
      key: work.read(tls.key),
      cert: work.read(tls.cert),
    }).open();
    onTestFinished(() => link.close());
    expect((await request('cmp', link.url, ...(await credential()))).stderr).toContain(
      'self-signed certificate',
    );
    const { code, output } = await request('cmp', link.url, '--tls-trust', tls.cert, ...(await credential()));
    expect(code, output).toBe(0);
    const swapped = [
      '--trust',
      await gateway.caFile('legacy'),
      '--tls-trust',
      work.write(Buffer.concat([work.read(tls.cert), work.read(await gateway.caFile())])),
    ];
    expect((await request('cmp', link.url, ...swapped, ...(await credential()))).stderr).toContain(
      'does not chain',
    );
  });

  it('waits for the approval of a PEM request', async () => {
    const running = request('pem', gateway.url);
    await expect.poll(() => gateway.pending(), PATIENCE).toHaveLength(1);
    await gateway.approve((await gateway.pending())[0].id);
    const { stderr, out } = await running;
    expect(stderr).toContain('waits for');
    expect(await work.openssl('x509', '-in', out, '-noout', '-text')).toContain('Version: 1');
  });

  it("fails with the gateway's reason", async () => {
    expect(await request('cmc', gateway.url, '--ref', 'nobody', '--secret', 'a guess')).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^enrollgate: The gateway refused the request: .*\(badIdentity\)\n$/),
    });
  });

  it.each(['cmc', 'pkcs10'])('does not believe a %s answer from another CA', async (format) => {
    const other = ['--trust', await gateway.caFile('legacy')];
    expect(await request(format, gateway.url, ...(await credential()), ...other)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('does not chain to a trusted certificate'),
    });
  });

  it('saves a request that OpenSSL reads, for mail or the spool folder', async () => {
    const out = work.fresh('p10');
    await gateway.cli(
      'request',
      '--format',
      'pkcs10',
      '--subject',
      'CN=saved',
      '--key',
      await work.key('rsa:2048'),
      '--out',
      out,
    );
    expect(await work.openssl('req', '-inform', 'DER', '-in', out, '-verify', '-noout', '-subject')).toMatch(
      /CN ?= ?saved[^]*verify OK/,
    );
  });
});

it('the demo enrolls in every format over every transport', async () => {
  const demo = fileURLToPath(new URL('../../dist/demo/run.js', import.meta.url));
  const { code, output, stdout } = await work.run(process.execPath, [demo]);
  expect(code, output).toBe(0);
  expect(stdout.match(/ verified$/gm)).toHaveLength(16);
});
