import { beforeAll, describe, expect, it } from 'vitest';
import { z } from 'zod';
import { CONTROLLERS } from '#modules/admin/http/application.js';
import { routesOf } from '#modules/admin/http/route.js';
import { ApiKeys } from '#modules/admin/operators/api-keys.js';
import { useGateway } from '../support/test-gateway.js';
import { addFailedDelivery, ApiClient, ConsoleClient, createOperator, enroll, submit } from './support.js';

const gateway = useGateway();
const clients: Record<string, ApiClient> = {};
const session = new ConsoleClient(gateway);
let openApi;

const ANYONE = ['nobody', 'auditor', 'approver', 'admin'];
const READERS = ['auditor', 'approver', 'admin'];
const DECIDERS = ['approver', 'admin'];
const ADMINS = ['admin'];

async function held() {
  const serial = await enroll(gateway);
  await clients.admin.call('POST', `/api/certificates/${serial}/hold`);
  return serial;
}

async function barred() {
  const serial = await enroll(gateway);
  await clients.admin.call('POST', `/api/certificates/${serial}/revoke`, { reason: 'keyCompromise' });
  return serial;
}

const lastExchange = async () => (await clients.admin.get('/api/exchanges')).items[0].id;

/** Each route: who may use it, a fresh value for its path's parameter, and its body. */
const ROUTES: Record<string, [string[], (() => Promise<string> | string)?, object?]> = {
  'GET /api/openapi.json': [ANYONE],
  'GET /api/me': [READERS],
  'GET /api/report': [READERS],
  'GET /api/report.csv': [READERS],
  'GET /api/holders': [READERS],
  'GET /api/holders.csv': [READERS],
  'GET /api/requests': [READERS],
  'GET /api/requests/{id}': [READERS, () => submit(gateway)],
  'POST /api/requests/{id}/approve': [DECIDERS, () => submit(gateway)],
  'POST /api/requests/{id}/reject': [DECIDERS, () => submit(gateway), { note: 'No.' }],
  'GET /api/certificates': [READERS],
  'GET /api/certificates/{serial}': [READERS, () => enroll(gateway)],
  'POST /api/certificates/{serial}/revoke': [DECIDERS, () => enroll(gateway), { reason: 'superseded' }],
  'POST /api/certificates/{serial}/hold': [DECIDERS, () => enroll(gateway)],
  'POST /api/certificates/{serial}/release': [DECIDERS, held],
  'GET /api/bars': [READERS],
  'POST /api/bars/{id}/lift': [ADMINS, barred],
  'GET /api/tokens': [READERS],
  'POST /api/tokens': [
    ADMINS,
    undefined,
    { subject: 'CN=a', names: ['dns:a.example'], revocationSecret: true },
  ],
  'POST /api/tokens/{ref}/withdraw': [ADMINS, async () => (await gateway.token()).ref],
  'GET /api/issuers': [READERS],
  'GET /api/profiles': [READERS],
  'GET /api/profiles/{name}': [READERS, () => 'legacy'],
  'PUT /api/profiles/{name}': [ADMINS, () => 'plant', { validity: '90d' }],
  'GET /api/exchanges': [READERS],
  'GET /api/transactions/{id}': [READERS, lastExchange],
  'GET /api/deliveries': [READERS],
  'POST /api/deliveries/{id}/retry': [DECIDERS, () => addFailedDelivery(gateway)],
  'GET /api/audit': [READERS],
  'GET /api/operators': [READERS],
  'POST /api/operators': [ADMINS, undefined, { name: 'new', role: 'auditor' }],
  'PATCH /api/operators/{name}': [ADMINS, () => 'other', { role: 'approver' }],
  'POST /api/operators/{name}/reset-password': [ADMINS, () => 'other'],
  'GET /api/api-keys': [READERS],
  'POST /api/api-keys/{id}/withdraw': [
    ADMINS,
    async () => (await gateway.get(ApiKeys).create('test', 'other')).id,
  ],
};

beforeAll(async () => {
  clients.nobody = new ApiClient(gateway);
  for (const role of ['auditor', 'approver', 'admin'] as const) {
    const operator = await createOperator(gateway, role, role);
    clients[role] = operator.api;
    if (role === 'admin') await session.logIn(operator);
  }
  await createOperator(gateway, 'other', 'auditor');
  await Promise.all([enroll(gateway), barred(), addFailedDelivery(gateway)]);
  openApi = await clients.nobody.get('/api/openapi.json');
});

it('has every route in the table and in the OpenAPI document', () => {
  const served = CONTROLLERS.flatMap(routesOf)
    .filter(({ path }) => path.startsWith('/api'))
    .map(({ method, path }) => `${method} ${path.replace(/:(\w+)/, '{$1}')}`);
  const described = Object.entries<object>(openApi.paths).flatMap(([path, methods]) =>
    Object.keys(methods).map((method) => `${method.toUpperCase()} ${path}`),
  );
  expect(Object.keys(ROUTES).sort()).toEqual(served.sort());
  expect(described.sort()).toEqual(served);
});

describe.each(Object.entries(ROUTES))('%s', (route, [allowed, parameter, body]) => {
  const [method, template] = route.split(' ');
  const newPath = async () => template.replace(/\{\w+\}/, (await parameter?.()) ?? '');
  const recordsAfter = (id: number) => gateway.sql('SELECT actor FROM audit WHERE id > $1', [id]);
  const auditHead = async () => (await gateway.sql('SELECT sequence FROM audit_head'))[0].sequence;

  it.each(allowed)('serves %s as described, and audits a change under that name', async (role) => {
    const path = await newPath();
    const head = await auditHead();
    const response = await clients[role].call(method, path, body);
    expect(response).toMatchObject({ status: 200 });

    const { content } = openApi.paths[template][method.toLowerCase()].responses[200];
    const { schema } = content[response.headers.get('content-type')!.split(';')[0]];
    if (schema) z.fromJSONSchema(schema).parse(response.body);
    if (response.body.items) expect(response.body.items).not.toEqual([]);
    if (method !== 'GET') expect(await recordsAfter(head)).toContainEqual({ actor: `operator ${role}` });
  });

  it.each(ANYONE.filter((role) => !allowed.includes(role)))(
    'refuses %s, and changes nothing',
    async (role) => {
      const path = await newPath();
      const head = await auditHead();
      const { status, body: answer } = await clients[role].call(method, path, body);
      expect([status, Object.keys(answer)]).toEqual([role === 'nobody' ? 401 : 403, ['error']]);
      expect(await recordsAfter(head)).toEqual([]);
    },
  );
});

it("takes neither a wrong key nor a browser's session, and the console takes no key", async () => {
  expect((await new ApiClient(gateway, `egk_${'0'.repeat(64)}`).call('GET', '/api/me')).status).toBe(401);
  expect((await session.get('/tokens')).status).toBe(200);
  expect((await session.get('/api/me')).status).toBe(401);
  expect((await session.post('/api/tokens')).status).toBe(401);
  const withKey = new ConsoleClient(gateway, { authorization: `Bearer ${clients.admin.key}` });
  expect((await withKey.get('/tokens')).location).toBe('/login?next=%2Ftokens');
});
