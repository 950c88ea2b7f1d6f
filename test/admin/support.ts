import { randomBytes, scryptSync, X509Certificate } from 'node:crypto';
import type { Role } from '#modules/admin/entities.js';
import { ApiKeys } from '#modules/admin/operators/api-keys.js';
import { passwordPlace } from '#modules/admin/operators/operators.js';
import { newId } from '#runtime/ids.js';
import { Vault } from '#store/vault.js';
import { IMPLICIT_CONFIRM, ir, readAnswer } from '../support/cmp-messages.js';
import type { TestGateway } from '../support/test-gateway.js';

export const MARKUP = '<img src=x onerror=alert(1)>';
/** The same as a subject, which escapes the brackets (RFC 4514 §2.4). */
export const MARKUP_SUBJECT = 'CN=\\<img src=x onerror=alert(1)\\>';

export class ApiClient {
  constructor(
    private readonly gateway: TestGateway,
    readonly key?: string,
  ) {}

  async call(method: string, path: string, body?: unknown) {
    const response = await fetch(this.gateway.address('Console') + path, {
      method,
      body: body === undefined ? undefined : JSON.stringify(body),
      headers: {
        ...(this.key && { authorization: `Bearer ${this.key}` }),
        ...(body !== undefined && { 'content-type': 'application/json' }),
      },
    });
    const text = await response.text();
    const isJson = response.headers.get('content-type')?.startsWith('application/json');
    return { status: response.status, headers: response.headers, body: isJson ? JSON.parse(text) : text };
  }

  /** Insists on success. */
  async get(path: string) {
    const { status, body } = await this.call('GET', path);
    if (status !== 200) throw new Error(`${status} ${JSON.stringify(body)}`);
    return body;
  }

  /** Follows the cursors to the end. */
  async all(path: string, limit = 2) {
    const items = [];
    const first = `${path}${path.includes('?') ? '&' : '?'}limit=${limit}`;
    for (let page = await this.get(first); ; page = await this.get(`${first}&cursor=${page.next}`)) {
      items.push(...page.items);
      if (page.next === null) return items;
    }
  }
}

/** With a password hash of the least cost, since tests log in often. */
export async function createOperator(gateway: TestGateway, name: string, role: Role) {
  const [password, salt, cost] = [randomBytes(16).toString('hex'), randomBytes(16), { N: 2, r: 1, p: 1 }];
  const hash = scryptSync(password, salt, 32, cost);
  const sealed = gateway.get(Vault).sealValue(passwordPlace(name), { cost, salt, hash });
  await gateway.sql('INSERT INTO operators VALUES ($1, $2, $3, false, NULL, now())', [name, role, sealed]);
  const { key, id } = await gateway.get(ApiKeys).create('test', name);
  return { name, password, keyId: id, api: new ApiClient(gateway, key) };
}

/** Sends what a browser would, and follows no redirect. */
export class ConsoleClient {
  cookie = '';
  csrf = '';

  constructor(
    private readonly gateway: TestGateway,
    private readonly headers: Record<string, string> = {},
  ) {}

  get(path: string) {
    return this.send(path, {});
  }

  post(path: string, fields: Record<string, string> = {}, headers: Record<string, string> = {}) {
    return this.send(path, {
      method: 'POST',
      body: new URLSearchParams({ csrf: this.csrf, ...fields }),
      headers,
    });
  }

  async logIn({ name, password }: { name: string; password: string }, next = '') {
    const response = await this.post('/login', { name, password, next });
    this.cookie = response.headers.get('set-cookie')?.split(';')[0] ?? '';
    if (this.cookie) this.csrf = /name="csrf" value="([^"]+)"/.exec((await this.get('/account')).text)![1];
    return response;
  }

  private async send(path: string, init: RequestInit) {
    const headers = { cookie: this.cookie, ...this.headers, ...init.headers };
    const response = await fetch(this.gateway.address('Console') + path, {
      ...init,
      headers,
      redirect: 'manual',
    });
    const { status } = response;
    return {
      status,
      headers: response.headers,
      location: response.headers.get('location'),
      text: await response.text(),
    };
  }
}

/** An active certificate over CMP. Returns its serial number. */
export async function enroll(
  gateway: TestGateway,
  subject = 'CN=device',
  options: Parameters<TestGateway['token']>[0] = {},
) {
  const message = await ir(
    { token: await gateway.token(options), generalInfo: [IMPLICIT_CONFIRM] },
    { subject },
  );
  const { certificate } = readAnswer((await gateway.post('/cmp', message)).body);
  return new X509Certificate(certificate!.der).serialNumber.toLowerCase();
}

/** An anonymous request that waits. Returns its id. */
export async function submit(gateway: TestGateway, name = 'waiting', path = '/enroll') {
  await gateway.post(path, (await gateway.work.csr({ name })).pem);
  return (await gateway.pending())[0].id;
}

/** A delivery that was given up, on a channel that nothing serves. */
export async function addFailedDelivery(gateway: TestGateway, error = 'The relay refused the mail.') {
  const id = newId();
  await gateway.sql(`INSERT INTO deliveries VALUES ($1, 'retired', 'a notice', '', 9, NULL, $2, now())`, [
    id,
    error,
  ]);
  return id;
}
