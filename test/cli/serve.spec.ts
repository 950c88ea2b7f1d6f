import { once } from 'node:events';
import { chmodSync, mkdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { createServer, type AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { describe, expect, it, onTestFinished } from 'vitest';
import { ir, readAnswer } from '../support/cmp-messages.js';
import { embeddedPid, startServer } from '../support/server-process.js';
import { BIN, createDatabase, FREE_PORTS } from '../support/test-gateway.js';
import { Workspace } from '../support/workspace.js';

const work = new Workspace();
const run = (env, ...args: string[]) => work.run(process.execPath, [BIN, ...args], { ...FREE_PORTS, ...env });
const json = async (env, ...args: string[]) => JSON.parse((await run(env, ...args, '--json')).stdout);
const readiness = (url: string) => fetch(`${url}/readyz`).then(({ status }) => status);
const enroll = async (url: string, token) =>
  readAnswer(
    Buffer.from(
      await (await fetch(`${url}/cmp`, { method: 'POST', body: await ir({ token }) })).arrayBuffer(),
    ),
  );

describe('with the embedded database', () => {
  // Deeper than the path of a socket may be.
  const data = work.path(`${'deep/'.repeat(20)}data`);
  const env = { ENROLLGATE_DATA: data };

  it('sets itself up, and on SIGTERM finishes a request in flight and stops the database', async () => {
    const token = await json(env, 'tokens', 'create');
    expect(embeddedPid(data)).toBeUndefined();
    expect(statSync(`${data}/master.key`).mode & 0o777).toBe(0o600);
    expect(readFileSync(`${data}/enrollgate.yaml`, 'utf8')).toContain('# port: 8080');

    const server = await startServer(env);
    const message = await ir({ token });
    const inFlight = request(`${server.url}/cmp`, {
      method: 'POST',
      headers: { 'content-length': message.length, expect: '100-continue' },
    });
    await once(inFlight, 'continue');
    const exited = server.stop();
    await expect.poll(() => readiness(server.url).catch(() => 'closed')).toBe('closed');
    const [response] = await once(inFlight.end(message), 'response');
    expect(readAnswer(await buffer(response)).status).toBe(0);
    expect(await exited).toBe(0);
    expect(embeddedPid(data)).toBeUndefined();
    expect(server.log()).not.toContain(token.secret);
  });

  it('recovers from SIGKILL, which leaves the database running, and from the death of the database', async () => {
    const token = await json(env, 'tokens', 'create', '--uses', '2');
    const first = await startServer(env);
    await first.stop('SIGKILL');
    const orphan = embeddedPid(data);

    const second = await startServer(env);
    expect([second.fingerprint, embeddedPid(data)]).toEqual([first.fingerprint, orphan]);
    expect((await enroll(second.url, token)).status).toBe(0);
    process.kill(orphan, 'SIGKILL');
    await expect
      .poll(() => embeddedPid(data) !== orphan && readiness(second.url), { timeout: 40_000 })
      .toBe(200);
    expect((await enroll(second.url, token)).status).toBe(0);
    await second.stop();
    expect(embeddedPid(data)).toBeUndefined();
  });

  it('passes over a lock file that names an unrelated process', async () => {
    writeFileSync(`${data}/postgres/postmaster.pid`, `${process.pid}\n`);
    expect(await json(env, 'audit', 'verify')).toMatchObject({ intact: true });
  });

  it.runIf(process.getuid() === 0)('runs as root where user namespaces are not allowed', async () => {
    const tools = work.path('tools');
    mkdirSync(tools);
    symlinkSync('/bin/false', `${tools}/unshare`);
    const withoutUnshare = { ENROLLGATE_DATA: work.path('setpriv'), PATH: `${tools}:${process.env.PATH}` };
    chmodSync(work.folder, 0o700);
    expect(await json(withoutUnshare, 'issuers', 'list')).toHaveLength(2);
    expect(statSync(work.path('setpriv/postgres')).uid).toBe(65534);
  });
});

describe('with an external database', () => {
  it('two instances that start together create one CA', async () => {
    const shared = { ENROLLGATE_DATABASE_URL: await createDatabase(), ENROLLGATE_MASTER_KEY: 'k'.repeat(32) };
    const [a, b] = await Promise.all(
      ['a', 'b'].map((name) => startServer({ ...shared, ENROLLGATE_DATA: work.path(name) })),
    );
    expect(a.fingerprint).toBe(b.fingerprint);
    expect((await json(shared, 'issuers', 'list')).map(({ id }) => id)).toEqual(['default', 'legacy']);

    const stranger = await run({ ...shared, ENROLLGATE_MASTER_KEY: 'x'.repeat(32) }, 'serve');
    expect(stranger.stderr).toMatch(
      /^enrollgate: ENROLLGATE_MASTER_KEY is not the master key of this database.*\n$/,
    );
  });
});

describe('a start that fails ends in one line that names the cause', () => {
  async function takenPort() {
    const server = createServer().listen(0, '127.0.0.1');
    await once(server, 'listening');
    onTestFinished(() => void server.close());
    return { server, port: (server.address() as AddressInfo).port };
  }

  async function expectFailure(env, cause: string) {
    const { code, stderr } = await run({ ENROLLGATE_DATA: work.fresh('data'), ...env }, 'serve');
    expect([code, stderr.trimEnd().split('\n')]).toEqual([1, [expect.stringContaining(cause)]]);
    return stderr;
  }

  it('for a wrong setting', async () => {
    await expectFailure(
      { ENROLLGATE_HTTP_PORT: 'eighty' },
      'ENROLLGATE_HTTP_PORT must be a whole number from 0 to 65535',
    );
  });

  it('for a taken port', async () => {
    const { port } = await takenPort();
    const env = {
      ENROLLGATE_HTTP_PORT: String(port),
      ENROLLGATE_DATA: work.fresh('data'),
      ENROLLGATE_DATABASE_URL: await createDatabase(),
    };
    await run(env, 'issuers', 'list'); // A first start would also say that it is one.
    await expectFailure(env, `127.0.0.1:${port} (setting http.port): the port is already in use`);
  });

  it('for an unreachable database, without its password', async () => {
    const { server, port } = await takenPort();
    await once(server.close(), 'close');
    const line = await expectFailure(
      { ENROLLGATE_DATABASE_URL: `postgres://ca:hunter2@127.0.0.1:${port}/ca` },
      `ECONNREFUSED 127.0.0.1:${port}`,
    );
    expect(line).not.toContain('hunter2');
  });
});
