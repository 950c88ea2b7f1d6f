import { once } from 'node:events';
import { get } from 'node:https';
import { beforeAll, beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { ApiKeys } from '#modules/admin/operators/api-keys.js';
import { Operators } from '#modules/admin/operators/operators.js';
import { HOUR, MINUTE } from '#runtime/clock.js';
import { TestGateway, useGateway } from '../support/test-gateway.js';
import { ApiClient, ConsoleClient, createOperator } from './support.js';

const gateway = useGateway({ ENROLLGATE_HTTP_TRUSTED_PROXIES: '[127.0.0.1]' });
const from = (address: string) => new ConsoleClient(gateway, { 'x-forwarded-for': address });
const isIn = async (client: ConsoleClient) => (await client.get('/account')).status === 200;
let operator;

async function loggedIn(account = operator) {
  const client = new ConsoleClient(gateway);
  await client.logIn(account);
  expect(await isIn(client)).toBe(true);
  return client;
}

// Past the minute in which failures count.
beforeEach(() => void (gateway.clock.offset += 2 * MINUTE));

it('starts without any account, and says how to make the first', async () => {
  const client = new ConsoleClient(gateway);
  expect((await client.get('/login')).text).toContain('enrollgate operators create');
  expect((await client.logIn({ name: 'admin', password: 'admin' })).status).toBe(403);
});

describe('with an account', () => {
  beforeAll(async () => void (operator = await createOperator(gateway, 'alice', 'admin')));

  it('sets a cookie that scripts and other sites cannot use, and ends the session on logout', async () => {
    const client = new ConsoleClient(gateway);
    const { headers, location } = await client.logIn({ ...operator, name: ' Alice ' }, '/tokens?limit=5');
    expect(headers.get('set-cookie')).toMatch(/^enrollgate=[\w-]{43}; Path=\/; HttpOnly; SameSite=Strict$/);
    expect(location).toBe('/tokens?limit=5');
    await client.post('/logout');
    expect(await isIn(client)).toBe(false);
  });

  it('binds the cookie to TLS behind a TLS proxy', async () => {
    const { headers } = await new ConsoleClient(gateway, { 'x-forwarded-proto': 'https' }).logIn(operator);
    expect(headers.get('set-cookie')).toMatch(/^__Host-enrollgate=.*; Secure/);
  });

  it.each([
    '//elsewhere.example',
    '/\\elsewhere.example',
    '/\t/elsewhere.example',
    'https://elsewhere.example',
  ])('does not lead on to %j', async (next) => {
    const { text } = await new ConsoleClient(gateway).get(`/login?next=${encodeURIComponent(next)}`);
    expect(text).toContain('name="next" value="/"');
  });

  it('ends a session after 30 idle minutes, and a busy one after 12 hours', async () => {
    const [idle, busy] = [await loggedIn(), await loggedIn()];
    for (let elapsed = 29 * MINUTE; elapsed < 12 * HOUR; elapsed += 29 * MINUTE) {
      gateway.clock.offset += 29 * MINUTE;
      expect(await isIn(busy)).toBe(true);
      if (elapsed === 58 * MINUTE) expect(await isIn(idle)).toBe(false);
    }
    gateway.clock.offset += 29 * MINUTE;
    expect(await isIn(busy)).toBe(false);
  });

  it('changes a password only with the present one, and ends the sessions', async () => {
    const bob = await createOperator(gateway, 'bob', 'auditor');
    const client = await loggedIn(bob);
    const change = async (present: string, wanted: string, again = wanted) =>
      (await client.post('/account/password', { present, wanted, again })).text;
    const wanted = 'a new and longer phrase';
    expect(await change('wrong', wanted)).toContain('present password is wrong');
    expect(await change(bob.password, 'short')).toContain('at least 15');
    expect(await change(bob.password, wanted, 'another')).toContain('differ');
    await change(bob.password, wanted);
    expect(await isIn(client)).toBe(false);
    expect((await client.logIn(bob)).status).toBe(403);

    const renewed = await loggedIn({ ...bob, password: wanted });
    await gateway.get(Operators).change('test', 'bob', { disabled: true });
    expect(await isIn(renewed)).toBe(false);
    expect((await renewed.logIn({ ...bob, password: wanted })).status).toBe(403);
  });

  it('throttles an address, also for guesses sent together, and lets the operator in from another', async () => {
    const guesses = Array.from({ length: 9 }, () =>
      from('192.0.2.1').logIn({ name: 'alice', password: 'guess' }),
    );
    const statuses = (await Promise.all(guesses)).map(({ status }) => status).sort();
    expect(statuses).toEqual([403, 403, 403, 403, 403, 429, 429, 429, 429]);
    expect((await from('192.0.2.1').logIn(operator)).status).toBe(429);
    expect((await from('192.0.2.2').logIn(operator)).status).toBe(303);
    gateway.clock.offset += MINUTE;
    expect((await from('192.0.2.1').logIn(operator)).status).toBe(303);
  });

  it('throttles a name that is tried from many addresses', async () => {
    for (let host = 0; host < 20; host++)
      await from(`198.51.100.${host}`).logIn({ name: 'ALICE', password: 'guess' });
    expect((await from('198.51.100.99').logIn(operator)).status).toBe(429);
  });

  it('audits logins, and stores no password, key or cookie', async () => {
    await from('192.0.2.7').logIn({ name: operator.password, password: 'alice' });
    const { cookie } = await loggedIn();
    expect(
      await gateway.sql('SELECT actor, action, target, details FROM audit ORDER BY id DESC LIMIT 2'),
    ).toEqual([
      {
        actor: 'operator alice',
        action: 'operator.logged-in',
        target: 'alice',
        details: '{"peer":"127.0.0.1"}',
      },
      { actor: 'anonymous', action: 'operator.login-failed', target: '', details: '{"peer":"192.0.2.7"}' },
    ]);
    const tables = ['audit', 'operators', 'sessions', 'api_keys'];
    const stored = JSON.stringify(
      await Promise.all(tables.map((name) => gateway.sql(`SELECT t::text FROM ${name} t`))),
    );
    for (const secret of [operator.password, operator.api.key, cookie.split('=')[1]]) {
      expect(stored).not.toContain(secret);
      expect(stored).not.toContain(Buffer.from(secret).toString('hex'));
    }
  });
});

it('gets an account and a key from the command line, which also takes them away', async () => {
  const { password } = await gateway.cliJson('operators', 'create', 'Carol', '--role', 'auditor');
  const { key } = await gateway.cliJson('api-keys', 'create', 'carol', '--label', 'monitoring');
  const [session, api] = [new ConsoleClient(gateway), new ApiClient(gateway, key)];
  expect((await session.logIn({ name: 'carol', password })).status).toBe(303);

  await gateway.cliJson('operators', 'set-role', 'carol', '--role', 'admin');
  expect(await api.get('/api/me')).toMatchObject({ id: 'carol', role: 'admin' });

  const reset = await gateway.cliJson('operators', 'reset-password', 'carol');
  expect((await session.get('/')).status).toBe(303);
  expect((await session.logIn(reset)).status).toBe(303);

  await gateway.cliJson('operators', 'disable', 'carol');
  expect([(await session.get('/')).status, (await api.call('GET', '/api/me')).status]).toEqual([303, 401]);

  await gateway.cliJson('operators', 'enable', 'carol');
  expect([(await session.get('/')).status, (await api.call('GET', '/api/me')).status]).toEqual([303, 401]);
  const next = await gateway.get(ApiKeys).create('test', 'carol');
  const statusOfNext = async () => (await new ApiClient(gateway, next.key).call('GET', '/api/me')).status;
  expect(await statusOfNext()).toBe(200);
  await gateway.cliJson('api-keys', 'withdraw', next.id);
  expect(await statusOfNext()).toBe(401);
  expect(
    await gateway.sql('SELECT actor, action FROM audit WHERE target = $1 ORDER BY id', [next.id]),
  ).toEqual([
    { actor: 'test', action: 'api-key.created' },
    { actor: expect.stringMatching(/^operator .+ \(shell\)$/), action: 'api-key.withdrawn' },
  ]);
});

it('serves the admin port over TLS', async () => {
  const [key, certificate] = [await gateway.work.key(), gateway.work.fresh('pem')];
  const names = ['-subj', '/CN=admin', '-addext', 'subjectAltName=IP:127.0.0.1'];
  await gateway.work.openssl('req', '-x509', '-key', key, '-out', certificate, ...names);
  const tls = {
    ENROLLGATE_ADMIN_TLS: 'true',
    ENROLLGATE_TLS_KEY: key,
    ENROLLGATE_TLS_CERTIFICATE: certificate,
  };
  const second = await new TestGateway({ ...gateway.env, ...tls }).start();
  onTestFinished(() => second.stop());
  const request = get(`${second.address('Console')}/login`, { ca: gateway.work.read(certificate) });
  const [response] = await once(request, 'response');
  expect(response.resume().statusCode).toBe(200);
});
