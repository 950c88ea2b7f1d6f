// Who a client is behind a load balancer, on the public and the admin port.
import { describe, expect, it } from 'vitest';
import { ConsoleClient } from '../admin/support.js';
import { ir, readAnswer } from '../support/cmp-messages.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway({
  ENROLLGATE_HTTP_TRUSTED_PROXIES: '[127.0.0.1, 10.0.0.0/8, "fd00::/8"]',
  ENROLLGATE_LIMITS_FAILED_AUTHENTICATIONS: '3',
});
const via = (header: string) => ({ 'x-forwarded-for': header });

async function enroll(header: string, secret?: string, through = gateway) {
  const token = await through.token();
  const message = await ir({ token: { ...token, secret: secret ?? token.secret } });
  return readAnswer((await through.post('/cmp', message, via(header))).body);
}

async function peerFor(header: string, through = gateway) {
  await enroll(header, undefined, through);
  return (await through.sql('SELECT peer FROM requests ORDER BY id DESC LIMIT 1'))[0].peer;
}

it.for([
  ['192.0.2.1', '192.0.2.1'],
  ['192.0.2.1:51234', '192.0.2.1'],
  ['[2001:db8::1]:51234', '2001:db8::1'],
  ['[2001:DB8:0:0::1]', '2001:db8::1'],
  ['2001:db8::1:51234', '2001:db8::1'],
  ['2001:db8:1:2:3:4:5:6:443', '2001:db8:1:2:3:4:5:6'],
  ['2001:db8::1:443', '2001:db8::1:443'],
  ['[fe80::1%eth0]:80', 'fe80::1'],
  ['::ffff:192.0.2.1', '192.0.2.1'],
  ['[::FFFF:c000:201]:80', '192.0.2.1'],
  ['198.51.100.9, 192.0.2.1:51234', '192.0.2.1'],
  ['198.51.100.9,192.0.2.1:1 ,\t10.1.1.1:2,, [fd00::1]:3, ::ffff:10.2.2.2', '192.0.2.1'],
  ['nonsense, 192.0.2.1', '192.0.2.1'],
  [`${'198.51.100.9,'.repeat(500)}192.0.2.1`, '192.0.2.1'],
  ['198.51.100.9, unknown', '127.0.0.1'],
  ['198.51.100.9, _hidden, 10.1.1.1:2', '10.1.1.1'],
  ['client.example.com:80', '127.0.0.1'],
  ['192.0.2.01', '127.0.0.1'],
  ['3221225985', '127.0.0.1'],
  ['', '127.0.0.1'],
])('X-Forwarded-For %# names its client', async ([header, client]) => {
  expect(await peerFor(header), header).toBe(client);
});

describe('a client whose port changes with each connection', () => {
  it.for([
    [(port: number) => `203.0.113.1:${port}`, '203.0.113.2:1'],
    [(port: number) => `[2001:db8:a::${port}]:${port}`, '[2001:db8:b::1]:1'],
    [(port: number) => `[::ffff:cb00:7103]:${port}`, '[::ffff:cb00:7104]:1'],
  ] as const)('is throttled on the public port, and its neighbour is not: %#', async ([from, neighbour]) => {
    for (const port of [1001, 1002, 1003]) await enroll(from(port), 'a wrong guess');
    expect((await enroll(from(1004))).text).toContain('limit of 3 failed authentications');
    expect((await enroll(neighbour)).certificate).toBeDefined();
  });

  it('is throttled at the console, and audited by its address', async () => {
    const statuses = [];
    for (let port = 1001; port <= 1006; port++) {
      const browser = new ConsoleClient(gateway, via(`203.0.113.9:${port}, 10.1.1.1:${port}`));
      statuses.push((await browser.logIn({ name: `guess-${port}`, password: 'guess' })).status);
    }
    expect(statuses).toEqual([403, 403, 403, 403, 403, 429]);
    expect(
      await gateway.sql(`SELECT DISTINCT details FROM audit WHERE action = 'operator.login-failed'`),
    ).toEqual([{ details: '{"peer":"203.0.113.9"}' }]);
  });
});

describe('from an address that is no trusted proxy', () => {
  const direct = useGateway({ ENROLLGATE_HTTP_TRUSTED_PROXIES: '[10.0.0.0/8]' });

  it('the header counts for nothing', async () => {
    expect(await peerFor('192.0.2.1:80, 10.1.1.1:80', direct)).toBe('127.0.0.1');
  });
});
