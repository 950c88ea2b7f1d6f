// Runs every command with --json, in a process of its own and against a server that runs.
import { expect, vi } from 'vitest';
import { PATIENCE } from '../../support/mail.js';
import { OldCa } from '../../support/old-ca.js';
import { startServer } from '../../support/server-process.js';
import { createDatabase, TestGateway } from '../../support/test-gateway.js';

function* fieldsOf(value: unknown, path: string): Generator<string> {
  yield `${path || '.'} is ${Array.isArray(value) ? 'array' : value === null ? 'null' : typeof value}`;
  if (Array.isArray(value)) for (const item of value) yield* fieldsOf(item, `${path}[]`);
  else if (value && typeof value === 'object')
    for (const [name, field] of Object.entries(value)) yield* fieldsOf(field, `${path}.${name}`);
}

/** The fields that each command prints, with their types. */
export async function jsonFacts(upstreamCa: TestGateway) {
  const gateway = new TestGateway();
  const { work } = gateway;
  const facts: string[] = [];
  const note = (command: string, value: unknown) =>
    facts.push(...[...fieldsOf(value, '')].map((field) => `${command}: ${field}`));
  async function run(command: string, ...args: string[]) {
    const value = await gateway.cliJson(...command.split(' '), ...args);
    note(command, value);
    return value;
  }

  async function fail(command: string, ...args: string[]) {
    const { code, stdout } = await gateway.cli(...command.split(' '), ...args, '--json');
    expect(code, command).toBe(1);
    note(`${command}, when it fails`, JSON.parse(stdout));
  }

  gateway.env = {
    ENROLLGATE_DATA: work.path('data'),
    ENROLLGATE_DATABASE_URL: await createDatabase(),
    // The folder is missing, so there will be a failed delivery.
    ENROLLGATE_ANNOUNCEMENTS_SUBSCRIBERS: `[{url: "file://${work.path('missing')}", types: [rann]}]`,
  };
  const { endpoints, fingerprint, url } = await startServer(gateway.env);
  gateway.endpoints = endpoints;
  note('serve', { endpoints, fingerprint });

  async function certificates() {
    const names = ['--subject', 'CN=device', '--san', 'dns:device.example.com'];
    const { ref, secret } = await run('tokens create', ...names, '--revocation-secret', '--ra');
    const client = ['--key', work.fresh('key'), '--url', url, '--trust', await gateway.caFile()];
    const { serial } = await run('request', ...client, ...names, '--ref', ref, '--secret', secret);
    await run('certs set-ra', serial, '--profile', 'default');
    await run('certs revoke', serial, '--reason', 'certificateHold');
    await run('certs show', serial);
    const [{ id }] = await vi.waitFor(async () => {
      const failed = await run('deliveries list');
      expect(failed).not.toEqual([]);
      return failed;
    }, PATIENCE);
    await run('deliveries retry', id);
    await run('certs release', serial);
    await run('certs issue', '--out', work.fresh('p12'), '--profile', 'legacy', ...names);
    // A short key, so that the report has something to advise.
    const [listed] = await run('tokens import', work.write('ref,subject,profile\nlisted,CN=listed,legacy\n'));
    const short = await work.csr({
      name: 'listed',
      key: await work.key('rsa:1024'),
      password: listed.secret,
    });
    await gateway.post('/enroll', short.pem);
    await run('tokens withdraw', 'listed');
  }

  async function requests() {
    const saved = work.fresh('req');
    const names = ['--subject', 'CN=waiting', '--san', 'dns:waiting.example.com'];
    await run('request', '--key', work.fresh('key'), ...names, '--out', saved);
    await run('inspect', saved, '--profile', 'default');
    await run('process', saved);
    await gateway.post('/enroll', (await work.csr({ name: 'waiting' })).pem);
    const [first, second] = await run('requests list', '--status', 'pending');
    await run('requests approve', second.id);
    for (const { id } of [first, second]) await run('requests show', id);
    await run('requests reject', first.id, '--note', 'not ours');
    await fail('requests show', 'none');
    await fail('tokens import', work.write('ref,profile\nwrong,missing\n'));
  }

  async function authorities() {
    const old = await OldCa.root(work, 'Old CA');
    await run('issuers import', 'old', old.key, old.cert, await old.crl());
    await run('profiles create', 'old', '--from', 'default', '--issuer', 'old');
    await run('certs import', (await old.issue('imported')).cert, old.cert);
    await fail('certs import', work.write('no certificate'));
    await run('issuers create', 'new');
    await run('issuers rekey', 'new');
    await run('issuers show', 'new');
    await run('issuers csr', 'below', '--subject', 'CN=Below');
    const { ref, secret } = await upstreamCa.token({ ra: ['default'] });
    const access = ['--url', `${upstreamCa.url}/cmp`, '--trust', await upstreamCa.caFile()];
    await run('issuers add-upstream', 'corp', ...access, '--ref', ref, '--secret', secret);
    await run('profiles apply', work.write('name: applied\n'));
    await run('profiles show', 'legacy');
  }

  async function accounts() {
    await run('operators create', 'admin', '--role', 'auditor');
    await run('operators set-role', 'admin', '--role', 'admin');
    const { id } = await run('api-keys create', 'admin', '--label', 'a program');
    await run('api-keys list');
    await run('api-keys withdraw', id);
    for (const change of ['disable', 'enable', 'reset-password']) await run(`operators ${change}`, 'admin');
    const vendor = await OldCa.root(work, 'Vendor CA');
    await run('trust add', 'vendor', vendor.cert, await vendor.crl());
    await run('trust list');
    await run('trust remove', 'vendor');
  }

  async function backups() {
    const file = work.fresh('backup');
    await run('backup', file);
    await run('restore', file, '--check');
  }

  await Promise.all([certificates(), requests(), authorities(), accounts()]);
  const lists = ['tokens', 'certs', 'profiles', 'issuers', 'operators', 'audit'].map(
    (name) => `${name} list`,
  );
  const readers = [...lists, 'audit verify', 'report', 'report --holders'];
  await Promise.all([backups(), ...readers.map((command) => run(command))]);
  return facts;
}
