// Whatever a release offered is still offered. More may come, and nothing may go.
import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { useGateway } from '../support/test-gateway.js';
import { pinned, releases } from './releases.js';
import { commandFacts } from './surface/commands.js';
import { exportFacts } from './surface/exports.js';
import { jsonFacts } from './surface/json-fields.js';
import { apiFacts, routeFact, routeIn } from './surface/routes.js';
import { settingFacts } from './surface/settings.js';

const gateway = useGateway();

async function routeFacts(released: string[]) {
  await gateway.cliJson('issuers', 'rekey', 'default'); // So that it has link certificates.
  return Promise.all(released.map((fact) => routeFact(gateway, routeIn(fact))));
}

it.for<[string, (released: string[]) => string[] | Promise<string[]>]>([
  ['commands', commandFacts],
  ['json-fields', () => jsonFacts(gateway)],
  ['settings', () => settingFacts(gateway.env.ENROLLGATE_DATA)],
  ['routes', routeFacts],
  ['api', () => apiFacts(gateway)],
  ['exports', exportFacts],
])('all that was released still holds: %s', { timeout: 300_000 }, async ([part, factsOfToday]) => {
  const files = releases().map((release) => readFileSync(pinned(release, `${part}.txt`), 'utf8'));
  const released = [...new Set(files.flatMap((file) => file.trim().split('\n')))];
  const today = new Set(await factsOfToday(released));
  expect(released.filter((fact) => !today.has(fact))).toEqual([]);
});
