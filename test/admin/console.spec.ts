import { beforeAll, describe, expect, it } from 'vitest';
import { Approvals } from '#enrollment/issuance/approvals.js';
import { CONSOLE_CONTROLLERS } from '#modules/admin/console/controllers.js';
import { routesOf } from '#modules/admin/http/route.js';
import { parseName } from '#pki/x509/name-parser.js';
import { useGateway } from '../support/test-gateway.js';
import {
  addFailedDelivery,
  ConsoleClient,
  createOperator,
  enroll,
  MARKUP,
  MARKUP_SUBJECT,
  submit,
} from './support.js';

const gateway = useGateway();
const ROLES = ['auditor', 'approver', 'admin'] as const;
const [auditor, approver, admin] = ROLES.map(() => new ConsoleClient(gateway));
const accounts = [];

beforeAll(async () => {
  for (const [index, client] of [auditor, approver, admin].entries()) {
    accounts.push(await createOperator(gateway, ROLES[index], ROLES[index]));
    await client.logIn(accounts[index]);
  }
});

describe('access', () => {
  const routes = CONSOLE_CONTROLLERS.flatMap(routesOf).map(({ method, path }) => `${method} ${path}`);
  const OPEN = ['GET /login', 'POST /login', 'GET /console.css', 'GET /icon.svg'];
  const OWN_ACCOUNT = /^POST \/(logout|account)/;
  const DECISIONS = /^POST \/(requests|certificates|deliveries)\//;
  const send = (client: ConsoleClient, route: string) => {
    const [method, path] = route.replace(/:\w+/, '01').split(' ');
    return method === 'GET' ? client.get(path) : client.post(path);
  };

  it.each(routes.filter((route) => !OPEN.includes(route)))(
    '%s leads to the login without a session',
    async (route) => {
      expect(await send(new ConsoleClient(gateway), route)).toMatchObject({
        status: 303,
        location: expect.stringMatching(/^\/login/),
      });
    },
  );

  describe.each(routes.filter((route) => route.startsWith('POST') && !OPEN.includes(route)))(
    '%s',
    (route) => {
      it('needs the CSRF token of its own session', async () => {
        for (const csrf of ['', approver.csrf]) {
          const forged = Object.assign(new ConsoleClient(gateway), { cookie: admin.cookie, csrf });
          expect(await send(forged, route)).toMatchObject({
            status: 403,
            text: expect.stringContaining('present session'),
          });
        }
      });

      if (OWN_ACCOUNT.test(route)) return;
      it('needs its role', async () => {
        const isRefused = async (client: ConsoleClient) =>
          (await send(client, route)).text.includes('This needs the role');
        expect([await isRefused(auditor), await isRefused(approver), await isRefused(admin)]).toEqual([
          true,
          !DECISIONS.test(route),
          false,
        ]);
      });
    },
  );

  it.each([{ 'sec-fetch-site': 'same-site' }, { origin: 'http://127.0.0.1:1' }, { origin: 'null' }])(
    'refuses a form, the login too, that comes with %j',
    async (headers) => {
      const { name, password } = accounts[2];
      for (const response of [
        await admin.post('/tokens/new', {}, headers),
        await admin.post('/login', { name, password }, headers),
      ])
        expect(response).toMatchObject({ status: 403, text: expect.stringContaining('another site') });
    },
  );

  it("does not let an operator withdraw another's key as their own", async () => {
    expect((await auditor.post('/account/withdraw-key', { id: accounts[2].keyId })).status).toBe(404);
    expect((await auditor.post('/account/withdraw-key', { id: accounts[0].keyId })).status).toBe(303);
  });

  it.each(['/', '/login', '/nothing', '/api/me'])(
    'sends %s under a policy that allows no script',
    async (path) => {
      const { headers } = await admin.get(path);
      expect(headers.get('content-security-policy')).toMatch(/^default-src 'none'; (?!.*(script|unsafe))/);
      expect([headers.get('x-content-type-options'), headers.get('cache-control')]).toEqual([
        'nosniff',
        'no-store',
      ]);
    },
  );
});

it('shows markup as text on every page that its links lead to, and no link is broken', async () => {
  await enroll(gateway, MARKUP_SUBJECT, { reference: `">${MARKUP}` });
  await submit(gateway, MARKUP);
  await admin.post(`/requests/${await submit(gateway)}/reject`, { note: MARKUP });
  await addFailedDelivery(gateway, MARKUP);
  await gateway.profile({ name: 'marked', description: MARKUP });
  await admin.post('/account/keys', { label: MARKUP });

  const paths = new Set(['/', `/certificates?search=${encodeURIComponent(`">${MARKUP}`)}`]);
  const showing = new Set<string>();
  for (const path of paths) {
    const { status, headers, text } = await admin.get(path);
    expect([path, status]).toEqual([path, 200]);
    if (!headers.get('content-type')!.startsWith('text/html')) continue;
    expect(text, path).not.toContain('<img src=x');
    if (text.includes('&#60;img src=x')) showing.add(path.split(/[/?]/)[1]);
    for (const [, target] of text.matchAll(/href="(\/[^"]*)"/g)) paths.add(target.replaceAll('&#38;', '&'));
  }
  expect([...showing].sort().join(' ')).toBe(
    'account approvals audit certificates deliveries holders operators profiles requests tokens transactions',
  );
});

describe('forms', () => {
  it('does not count a second approval of names that the approver has not seen', async () => {
    await gateway.profile({ name: 'guarded', approvals: 2 });
    const id = await submit(gateway, 'harmless', '/enroll/guarded');
    await gateway.get(Approvals).approve('operator other', id, { subject: parseName('CN=powerful') });
    expect((await approver.post(`/requests/${id}/approve`, { approvalsSeen: '0' })).status).toBe(409);
    await approver.post(`/requests/${id}/approve`, { approvalsSeen: '1' });
    expect(await accounts[2].api.get(`/api/requests/${id}`)).toMatchObject({
      status: 'issued',
      approvers: ['operator other', 'operator approver'],
    });
  });

  it('keeps what was typed into a token form that has a mistake', async () => {
    const typed = {
      ref: 'plc',
      subject: 'CN=plc',
      names: 'dns:a.example\r\n\r\n ip:10.0.0.1 \r\n',
      expiresAt: '',
    };
    const { status, text } = await admin.post('/tokens/new', { ...typed, uses: 'many' });
    expect([status, text.includes('uses must be a whole number'), text.includes('value="CN=plc"')]).toEqual([
      400,
      true,
      true,
    ]);
    expect((await admin.post('/tokens/new', typed)).text).toMatch(/<code>[0-9a-f]{32}<\/code>/);
    const [token] = (await accounts[2].api.get('/api/tokens')).items;
    expect(token).toMatchObject({ ref: 'plc', names: ['dns:a.example', 'ip:10.0.0.1'], raProfiles: [] });
  });

  it('withholds a certificate whose decryption is still to prove possession', async () => {
    const serial = await enroll(gateway);
    const path = `/certificates/${serial}/download?format=pem`;
    expect((await auditor.get(path)).text).toContain('BEGIN CERTIFICATE');
    await gateway.sql('UPDATE certificates SET concealed = true WHERE serial = $1', [serial]);
    expect((await auditor.get(path)).status).toBe(403);
  });
});
