import pg from 'pg';
import { onTestFinished } from 'vitest';
import { IMPLICIT_CONFIRM, ir } from '../support/cmp-messages.js';
import { startServer } from '../support/server-process.js';
import { TestGateway } from '../support/test-gateway.js';

/** An installation for one test, opened as by a command. */
export async function openInstallation(env: Record<string, string> = {}) {
  const gateway = new TestGateway({ ENROLLGATE_LOG_LEVEL: 'silent', ...env });
  onTestFinished(() => gateway.stop());
  return gateway.open();
}

/** The real command, to which the requests of `gateway` go from now on. */
export async function serve(gateway: TestGateway, env: Record<string, string> = {}) {
  const server = await startServer({ ...gateway.env, ENROLLGATE_LOG_LEVEL: 'warn', ...env });
  gateway.endpoints = server.endpoints;
  const logged = (message: string) =>
    (server.log().match(/^\{.*\}$/gm) ?? [])
      .map((line) => JSON.parse(line))
      .filter(({ msg }) => msg === message);
  return { ...server, logged };
}

export const readiness = async (gateway: TestGateway) => (await gateway.request('/readyz')).status;

/** A caller shares the round of checks that is under way, which may have begun before the fault. The next one has not. */
export async function readinessAfterFault(gateway: TestGateway) {
  const status = await readiness(gateway);
  return status === 200 ? readiness(gateway) : status;
}

export const newRequest = (token, subject = 'CN=device') =>
  ir({ token, generalInfo: [IMPLICIT_CONFIRM] }, { subject });

/** A session of the database's administrator, until the test ends. */
export async function connectTo(url: string) {
  const client = new pg.Client(url).on('error', () => undefined);
  await client.connect();
  onTestFinished(() => client.end());
  return client;
}
