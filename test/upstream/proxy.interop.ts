import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import { freePort } from '../support/free-port.js';
import { PATIENCE } from '../support/mail.js';
import { setStatus } from '../support/status.js';
import { useGateway } from '../support/test-gateway.js';
import { Ejbca, newIdentity } from './ejbca.js';
import { eventually, newClient } from './support.js';

/** The proxy connects from here, so that the CA can tell which way a message came. */
const FROM_PROXY = '127.0.0.2';
const PASSWORD = 'hush-hush';

const gateway = useGateway();
const { work } = gateway;
let address: string;
let stop: () => Promise<unknown>;

beforeAll(async () => {
  const port = await freePort();
  address = `127.0.0.1:${port}`;
  const lines = [`Port ${port}`, 'Listen 127.0.0.1', `Bind ${FROM_PROXY}`, `BasicAuth gateway ${PASSWORD}`];
  const proxy = spawn('tinyproxy', ['-d', '-c', work.write(`${lines.join('\n')}\nLogLevel Info\n`)]);
  let output = '';
  for (const stream of [proxy.stdout, proxy.stderr]) stream.on('data', (chunk) => (output += chunk));
  await once(proxy, 'spawn');
  const exited = once(proxy, 'exit');
  stop = () => (proxy.kill('SIGKILL'), exited);
  await vi.waitFor(() => expect(output).toContain('Accepting connections'), PATIENCE);
});
afterAll(() => stop());

describe.each(['http', 'https'])('through tinyproxy, an upstream CA at an %s address', (scheme) => {
  async function useCa(name: string) {
    const [ca, tls] = [await newIdentity(work, `CA ${name}`), await newIdentity(work, 'TLS')];
    const identity = { key: work.read(tls.key), cert: work.read(tls.cert) };
    const ejbca = await new Ejbca(ca).start(scheme === 'https' ? identity : undefined);
    const add = (proxy: string, ...more: string[]) =>
      gateway.cliJson(
        ...['issuers', 'add-upstream', name, '--url', ejbca.url, '--trust', ca.cert, '--tls-trust', tls.cert],
        ...['--ref', 'ra', '--secret', 'a secret', '--proxy', proxy, ...more],
      );
    return { ejbca, add };
  }

  it('issues, revokes and gives its CRL, once the password is right', async () => {
    const { ejbca, add } = await useCa(scheme);
    const refused = await add(`http://gateway:not-${PASSWORD}@${address}`);
    expect(refused.warnings[0]).toMatch(
      /status 401.*(Check the URL and the proxy|check its user and password)/,
    );
    expect(ejbca.seen).toEqual([]);

    const mended = await add(`http://gateway:${PASSWORD.replace('-', '%2D')}@${address}`, '--replace');
    await eventually(gateway, () => gateway.profile({ name: scheme, issuer: scheme }));
    const client = await newClient(gateway, scheme, scheme);
    const serial = await vi.waitUntil(async () => (await client.send()).serial, PATIENCE);
    await setStatus(gateway, serial, 'superseded');
    await eventually(gateway, async () =>
      expect(await gateway.crlText(scheme)).toContain(serial.toUpperCase()),
    );
    expect(new Set(ejbca.seen.map(({ from }) => from))).toEqual(new Set([FROM_PROXY]));

    const stored = await gateway.sql('SELECT details FROM audit UNION SELECT last_error FROM deliveries');
    expect(JSON.stringify([refused, mended, stored])).not.toContain('hush');
  });

  it('is not asked directly where the proxy wants a password or is away', async () => {
    const { ejbca, add } = await useCa(`${scheme}-closed`);
    expect((await add(`http://${address}`)).warnings[0]).toContain('status 407');
    const away = await add(`http://127.0.0.1:${await freePort()}`, '--replace');
    expect([away.warnings[0], ejbca.seen]).toEqual([expect.stringContaining('ECONNREFUSED'), []]);
  });
});
