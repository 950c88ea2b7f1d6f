import { X509Certificate } from 'node:crypto';
import { beforeAll, describe, expect, it } from 'vitest';
import { ApiKeys } from '#modules/admin/operators/api-keys.js';
import { DAY } from '#runtime/clock.js';
import { Database } from '#store/database.js';
import { Ledger } from '#store/ledger.js';
import { eventChannel } from '#store/outbox-batch.js';
import { useGateway } from '../support/test-gateway.js';
import { addFailedDelivery, ApiClient, createOperator, enroll, submit } from './support.js';

const gateway = useGateway();
let api: ApiClient;
let second: ApiClient;

beforeAll(async () => {
  api = (await createOperator(gateway, 'first', 'admin')).api;
  second = (await createOperator(gateway, 'second', 'approver')).api;
});

describe('search', () => {
  const serials: Record<string, string> = {};
  const search = async (text: string, more = '') =>
    (await api.all(`/api/certificates?search=${encodeURIComponent(text)}${more}`)).map(
      ({ serial }) => serial,
    );

  beforeAll(async () => {
    for (const name of ['pump-1', 'pump-2', 'pump-3']) {
      const subject = `CN=${name},O=Plant`;
      serials[name] = await enroll(gateway, subject, { subject, names: [`dns:${name}.example.com`] });
    }
    serials.person = await enroll(gateway, 'CN=Änne Größe,O=Smith\\, Jones \\+ Co');
    serials.percent = await enroll(gateway, "CN=100%_sure'--");
  });

  it.each([
    ['PUMP', ['pump-1', 'pump-2', 'pump-3']],
    ['plant', ['pump-1', 'pump-2', 'pump-3']],
    ['CN=pump', ['pump-1', 'pump-2', 'pump-3']],
    [' pump-2.exam ', ['pump-2']],
    ['dns:pump-2.example.com', ['pump-2']],
    ['cn=Pump-3, o=plant', ['pump-3']],
    ['/O=Plant/CN=pump-3', ['pump-3']],
    ['änne g', ['person']],
    ['Größe', ['person']],
    ['Smith, Jones + Co', ['person']],
    ["100%_sure'", ['percent']],
    ['%', []],
    ['p_mp', []],
  ])('finds each match of %j once, across pages', async (text, names) => {
    expect(await search(text)).toEqual(names.map((name) => serials[name]));
  });

  it('finds a serial number as OpenSSL prints it, and narrows by status', async () => {
    expect(await search(serials.person.toUpperCase().replace(/..(?!$)/g, '$&:'))).toEqual([serials.person]);
    await api.call('POST', `/api/certificates/${serials['pump-2']}/hold`);
    expect(await search('pump', '&status=on-hold')).toEqual([serials['pump-2']]);
    expect(await search('', '&status=on-hold')).toEqual([serials['pump-2']]);
  });

  it('narrows a name that thousands share by status, newest first', async () => {
    await gateway.sql(
      `INSERT INTO certificate_terms SELECT 'plant', gen_random_uuid() FROM generate_series(1, 3000)`,
    );
    for (const name of ['pump-1', 'pump-3', 'person'])
      await api.call('POST', `/api/certificates/${serials[name]}/hold`);
    expect(await search('plant', '&status=on-hold')).toEqual(
      [3, 2, 1].map((number) => serials[`pump-${number}`]),
    );
    for (const serial of Object.values(serials))
      await api.call('POST', `/api/certificates/${serial}/release`);
  });

  it.each([
    'certificates',
    'requests',
    'tokens',
    'audit',
    'exchanges',
    'holders',
    'profiles',
    'issuers',
    'operators',
  ])('gives the same %s one by one as all at once', async (list) => {
    const { items } = await api.get(`/api/${list}?limit=1000`);
    expect(items.length).toBeGreaterThan(1);
    expect(await api.all(`/api/${list}`, 1)).toEqual(items);
  });
});

describe('decisions', () => {
  it('needs two different operators, however many keys one has', async () => {
    await api.call('PUT', '/api/profiles/guarded', { approvals: 2 });
    const path = `/api/requests/${await submit(gateway, 'vault', '/enroll/guarded')}/approve`;
    expect((await api.call('POST', path)).body).toMatchObject({
      status: 'pending',
      approvers: ['operator first'],
    });

    const again = await new ApiClient(gateway, (await gateway.get(ApiKeys).create('test', 'FIRST')).key).call(
      'POST',
      path,
    );
    expect(again).toMatchObject({ status: 422, body: { error: expect.stringContaining('second approver') } });
    expect((await second.call('POST', path)).body).toMatchObject({
      status: 'issued',
      approvers: ['operator first', 'operator second'],
    });
  });

  it('issues under the names that the approver gives', async () => {
    const renaming = { subject: 'CN=right', names: ['dns:right.example'] };
    const { body } = await second.call(
      'POST',
      `/api/requests/${await submit(gateway, 'wrong')}/approve`,
      renaming,
    );
    const certificate = new X509Certificate((await api.get(`/api/certificates/${body.serial}`)).pem);
    expect([certificate.subject, certificate.subjectAltName]).toEqual(['CN=right', 'DNS:right.example']);
  });

  it('revokes so that the CRL shows it, once', async () => {
    const serial = await enroll(gateway);
    const path = `/api/certificates/${serial}/revoke`;
    await second.call('POST', path, { reason: 'affiliationChanged' });
    expect(await gateway.crlText()).toMatch(new RegExp(`${serial.toUpperCase()}[^]*?Affiliation Changed`));
    expect((await second.call('POST', path)).status).toBe(422);
  });

  it('makes a token that enrolls, and never shows its secret again', async () => {
    const { body } = await api.call('POST', '/api/tokens', { ref: 'site/a b', raProfiles: [] });
    expect(body.raProfiles).toEqual([]);
    await gateway.post('/enroll', (await gateway.work.csr({ password: body.secret })).pem);
    const withdrawn = await api.call('POST', `/api/tokens/${encodeURIComponent(body.ref)}/withdraw`);
    expect(withdrawn.body).toMatchObject({ used: 1, status: 'withdrawn' });
    expect(JSON.stringify([await api.get('/api/tokens'), await api.get('/api/audit')])).not.toContain(
      body.secret,
    );
  });
});

describe('deliveries', () => {
  it('has the server try one again that was given up', async () => {
    await gateway.get(Ledger).write(({ outbox }) => {
      // The request is gone, so the issuance queue has nothing left to do for it once it is due.
      outbox.enqueue(
        { name: 'issuance', describe: () => 'stuck' },
        { requestId: '' },
        new Date(Date.now() + DAY),
      );
      outbox.enqueue(eventChannel('idle'), { type: 'crl.issued', id: '', issuer: '' });
    });
    await gateway.sql(
      `UPDATE deliveries SET due_at = NULL, last_error = 'down', attempts = 7 WHERE description = 'stuck'`,
    );
    const { items } = await api.get('/api/deliveries');
    expect(items).toMatchObject([{ description: 'stuck', lastError: 'down', dueAt: null }]);
    await gateway.cliJson('deliveries', 'retry', items[0].id);
    await expect
      .poll(() => gateway.sql('SELECT FROM deliveries WHERE attempts = 7'), { timeout: 20_000 })
      .toEqual([]);
  });

  it('does not wait for one that is being tried', async () => {
    const id = await addFailedDelivery(gateway);
    await gateway.get(Database).manager.transaction(async (manager) => {
      await manager.query('SELECT FROM deliveries WHERE id = $1 FOR UPDATE', [id]);
      expect((await api.call('POST', `/api/deliveries/${id}/retry`)).body.error).toContain('being tried');
    });
  });
});

describe('bad input', () => {
  it.each([
    ['GET /api/nothing', undefined, 404, 'nothing at this address'],
    ['GET /api/requests/7', undefined, 404, 'no request "7"'],
    ['GET /api/certificates/abcd', undefined, 404, 'no certificate'],
    ['GET /api/profiles/none', undefined, 404, 'no profile'],
    ['GET /api/transactions/none', undefined, 404, 'no transaction'],
    ['POST /api/tokens/none/withdraw', undefined, 404, 'no token'],
    ['POST /api/requests/7/approve', undefined, 404, 'no request'],
    ['GET /api/certificates/xyz', undefined, 400, 'not a serial number'],
    ['GET /api/certificates?limit=1001', undefined, 400, 'limit must be a whole number from 1 to 1000'],
    ['GET /api/certificates?staus=revoked', undefined, 400, 'staus is not known'],
    ['GET /api/certificates?search=a%00', undefined, 400, 'NUL'],
    ['GET /api/certificates?cursor=x', undefined, 422, 'cursor'],
    ['GET /api/certificates?search=a&cursor=x', undefined, 422, 'cursor'],
    ['GET /api/audit?cursor=x', undefined, 422, 'cursor'],
    ['GET /api/holders?cursor=x', undefined, 422, 'cursor'],
    ['GET /api/holders.csv?group=legacy:sha-1', undefined, 422, 'It has legacy:any, legacy:sha1'],
    ['POST /api/tokens', { subject: 'no name' }, 400, 'The field subject'],
    ['POST /api/tokens', { subject: '' }, 422, 'subject is empty'],
    ['POST /api/tokens', { expiresAt: 'soon' }, 400, 'Write a duration'],
    ['POST /api/tokens', [], 400, 'JSON object'],
    ['POST /api/tokens', { ref: 'x'.repeat(300_000) }, 413, 'too large'],
    ['POST /api/operators', { name: 'a' }, 400, 'role must be given'],
    ['POST /api/operators', { name: 'root (shell)', role: 'admin' }, 422, "operator's name"],
    ['POST /api/operators', { name: 'First', role: 'admin' }, 422, 'exists already'],
    ['PATCH /api/operators/first', { role: 'auditor' }, 422, 'your own role'],
    ['POST /api/certificates/01/revoke', { reason: 'removeFromCRL' }, 400, 'The field reason'],
    ['PUT /api/profiles/p', { issuer: 'none' }, 422, 'no issuer'],
    ['POST /api/tokens', { profile: 'none' }, 422, 'no profile'],
    ['PUT /api/profiles/p', { approvals: 3 }, 400, 'approvals must be'],
    ['PUT /api/profiles/p', { messages: { profile: 'none' } }, 400, 'one of standard, mailtrust'],
  ])('%s names its fault (%#)', async (route, body, status, words) => {
    const [method, path] = route.split(' ');
    expect(await api.call(method, path, body)).toMatchObject({
      status,
      body: { error: expect.stringContaining(words) },
    });
  });

  it.each([
    ['application/json', 400],
    ['application/x-www-form-urlencoded', 415],
  ])('does not repeat a broken body sent as %s', async (type, status) => {
    const response = await fetch(`${gateway.address('Console')}/api/tokens`, {
      method: 'POST',
      headers: { authorization: `Bearer ${api.key}`, 'content-type': type },
      body: '{"secret": hunter2}',
    });
    expect(response.status).toBe(status);
    expect(await response.text()).not.toContain('hunter2');
  });
});

describe('keys', () => {
  const statusOf = async (client: ApiClient, path = '/api/tokens', method = 'GET') =>
    (await client.call(method, path)).status;

  it("follow their operator's role, and end with the account", async () => {
    const { api: third } = await createOperator(gateway, 'third', 'admin');
    expect(await statusOf(third, '/api/tokens', 'POST')).toBe(200);
    await api.call('PATCH', '/api/operators/third', { role: 'auditor' });
    expect([await statusOf(third, '/api/tokens', 'POST'), await statusOf(third)]).toEqual([403, 200]);
    await api.call('PATCH', '/api/operators/third', { disabled: true });
    await api.call('PATCH', '/api/operators/third', { disabled: false });
    expect(await statusOf(third)).toBe(401);
  });

  it('end when they are withdrawn or expire', async () => {
    const create = () =>
      gateway.get(ApiKeys).create('test', 'second', { expiresAt: new Date(Date.now() + DAY) });
    const keys = [await create(), await create()];
    const statuses = () => Promise.all(keys.map(({ key }) => statusOf(new ApiClient(gateway, key))));
    await api.call('POST', `/api/api-keys/${keys[0].id}/withdraw`);
    expect(await statuses()).toEqual([401, 200]);
    gateway.clock.offset = DAY;
    expect(await statuses()).toEqual([401, 401]);
  });
});
