import { randomBytes } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import pg from 'pg';
import { afterAll, beforeAll, inject } from 'vitest';
import { MODULES } from '#app.module.js';
import { Server } from '#dispatch/server.js';
import type { Endpoint } from '#dispatch/transport.js';
import { Certificates } from '#enrollment/certificates/certificates.js';
import { Tokens, type TokenOptions } from '#enrollment/credentials/tokens.js';
import { Approvals } from '#enrollment/issuance/approvals.js';
import type { ProfileInput } from '#enrollment/profiles/profile.js';
import { Profiles } from '#enrollment/profiles/profiles.js';
import { Requests } from '#enrollment/requests.js';
import { Gateway } from '#gateway.js';
import { parseGeneralName } from '#pki/x509/general-name.js';
import { parseName } from '#pki/x509/name-parser.js';
import { Clock } from '#runtime/clock.js';
import { Database } from '#store/database.js';
import { loadSettings } from './parts.js';
import { Workspace } from './workspace.js';

export const BIN = fileURLToPath(new URL('../../bin/enrollgate.js', import.meta.url));

/** Every listener on a port that the system picks. */
export const FREE_PORTS = Object.fromEntries(
  ['HTTP', 'ADMIN', 'SOCKET', 'SMTP'].map((name) => [`ENROLLGATE_${name}_PORT`, '0']),
);

/** Runs like the real one, and can be put forward. */
export class TestClock extends Clock {
  /** Time that has passed. */
  offset = 0;
  /** By how much the clock is wrong. */
  error = 0;

  override now() {
    return new Date(Date.now() + this.offset + this.error);
  }

  override elapsed() {
    return super.elapsed() + this.offset;
  }
}

export async function createDatabase() {
  const host = inject('postgresSocket');
  const name = `test_${randomBytes(6).toString('hex')}`;
  const client = new pg.Client({ host, port: 5432, user: 'enrollgate', database: 'postgres' });
  await client.connect();
  await client.query(`CREATE DATABASE ${name}`);
  await client.end();
  return `postgres://enrollgate@localhost:5432/${name}?host=${encodeURIComponent(host)}`;
}

/** The whole product in this process, on a real database of its own. */
export class TestGateway {
  readonly work = new Workspace();
  readonly clock = new TestClock();
  endpoints: Endpoint[] = [];
  private gateway: Gateway | undefined;

  /** For a second instance, pass the first one's `env`. */
  constructor(public env: Record<string, string> = {}) {}

  /** As a command does: with no listener and no background work. */
  async open() {
    this.env = {
      ...FREE_PORTS,
      ENROLLGATE_DATA: this.work.path('data'),
      ENROLLGATE_LOG_LEVEL: 'error',
      ENROLLGATE_DATABASE_URL: this.env.ENROLLGATE_DATABASE_URL ?? (await createDatabase()),
      ...this.env,
    };
    this.gateway = await Gateway.open({
      settings: await loadSettings(this.env),
      modules: MODULES,
      clock: this.clock,
    });
    return this;
  }

  async start() {
    if (!this.gateway) await this.open();
    this.endpoints = await this.get(Server).start();
    return this;
  }

  async stop() {
    await this.gateway?.close();
    this.gateway = undefined;
  }

  async restart() {
    await this.stop();
    await this.start();
  }

  get: Gateway['get'] = (type) => this.gateway!.get(type);

  address(name: string) {
    return this.endpoints.find((endpoint) => endpoint.name === name)!.address;
  }

  get url() {
    return this.address('HTTP');
  }

  async request(path: string, init: RequestInit = {}) {
    const response = await fetch(this.url + path, init);
    const { status, headers } = response;
    return {
      status,
      headers,
      type: headers.get('content-type'),
      body: Buffer.from(await response.arrayBuffer()),
    };
  }

  post(path: string, body: Buffer | string, headers: Record<string, string> = {}) {
    return this.request(path, { method: 'POST', body, headers });
  }

  /** The path of a file with the issuer's chain. */
  async caFile(issuer = 'default') {
    return this.work.write((await this.request(`/ca/${issuer}.pem`)).body, 'pem');
  }

  /** The CRL as `openssl crl` prints it, after checking its signature. */
  async crlText(issuer = 'default') {
    const crl = this.work.write((await this.request(`/ca/${issuer}.crl`)).body, 'crl');
    const text = await this.work.openssl(
      'crl',
      '-inform',
      'DER',
      '-in',
      crl,
      '-CAfile',
      await this.caFile(issuer),
      '-noout',
      '-text',
    );
    if (!text.includes('verify OK')) throw new Error(text);
    return text;
  }

  /** The real command, in a process of its own. It needs a build, which `npm test` makes. */
  cli(...args: string[]) {
    return this.work.run(process.execPath, [BIN, ...args], this.env);
  }

  async cliJson(...args: string[]) {
    const { code, stdout, output } = await this.cli(...args, '--json');
    if (code !== 0) throw new Error(output);
    return JSON.parse(stdout);
  }

  token({
    subject,
    names,
    ...rest
  }: Omit<TokenOptions, 'subject' | 'names'> & { subject?: string; names?: string[] } = {}) {
    return this.get(Tokens).create('test', {
      ...rest,
      subject: subject ? parseName(subject) : undefined,
      names: names?.map(parseGeneralName),
    });
  }

  profile(definition: ProfileInput) {
    return this.get(Profiles).apply('test', definition);
  }

  pending() {
    return this.get(Requests).list({ status: 'pending' });
  }

  approve(id: string, operator = 'test') {
    return this.get(Approvals).approve(operator, id);
  }

  certificate(serial: string) {
    return this.get(Certificates).get({ serial });
  }

  sql(query: string, parameters: unknown[] = []) {
    return this.get(Database).manager.query(query, parameters);
  }
}

/** One gateway for the tests of the enclosing file or block. */
export function useGateway(env: Record<string, string> = {}) {
  const gateway = new TestGateway(env);
  beforeAll(() => gateway.start());
  afterAll(() => gateway.stop());
  return gateway;
}
