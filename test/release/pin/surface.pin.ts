// Writes down what users can rely on, one fact a line.
import { writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { startServer } from '../../support/server-process.js';
import { createDatabase, useGateway } from '../../support/test-gateway.js';
import { toPin } from '../releases.js';
import { commandFacts } from '../surface/commands.js';
import { exportFacts } from '../surface/exports.js';
import { jsonFacts } from '../surface/json-fields.js';
import { apiFacts, routeFact } from '../surface/routes.js';
import { settingFacts } from '../surface/settings.js';

const gateway = useGateway();

/** Routes whose parameter is one of a few file names. */
const FILES: Record<string, string[]> = {
  '/ca/:file': ['pem', 'crt', 'crl', 'pem?key=1', 'crl?key=1']
    .map((end) => `/ca/default.${end}`)
    .concat('/ca/legacy.crt?version=1'),
  '/ca/:issuer/:file': ['rsa', 'ecdh', 'dh'].flatMap((key) => [
    `/ca/default/${key}.pem`,
    `/ca/default/${key}.crt`,
  ]),
};

const write = (file: string, facts: string[]) =>
  writeFileSync(toPin(file), `${[...new Set(facts)].sort().join('\n')}\n`, { flag: 'wx' });

it('pins the commands, and the fields that each of them prints', async () => {
  const [commands, fields] = [await commandFacts(), await jsonFacts(gateway)];
  const names = commands.filter((fact) => !/:| --/.test(fact));
  const leaves = names.filter((name) => !names.some((other) => other.startsWith(`${name} `)));
  const notRun = leaves.filter((name) => !fields.some((fact) => `enrollgate ${fact}`.startsWith(`${name}:`)));
  expect(notRun, 'commands to add to json-fields.ts').toEqual([]);
  write('commands.txt', commands);
  write('json-fields.txt', fields);
});

it('pins the settings and the routes', async () => {
  const env = {
    ENROLLGATE_DATA: gateway.work.fresh('data'),
    ENROLLGATE_DATABASE_URL: await createDatabase(),
  };
  const server = await startServer({
    ...env,
    NODE_OPTIONS: `--import ${new URL('print-routes.js', import.meta.url)}`,
  });
  await gateway.cliJson('issuers', 'rekey', 'default'); // So that it has link certificates.
  const facts = [];
  for (const [, method, pattern] of server.log().matchAll(/^route (?!HEAD)(\S+) (\S+)$/gm)) {
    for (const path of FILES[pattern] ?? [pattern]) {
      const answers = ['HTTP', 'Console'].map((port) => routeFact(gateway, `${port} ${method} ${path}`));
      const served = (await Promise.all(answers)).filter((fact) => !fact.includes('answers 404'));
      expect(served, `${method} ${path}`).toHaveLength(1);
      facts.push(...served);
    }
  }
  write('routes.txt', facts);
  write('api.txt', await apiFacts(gateway));
  write('settings.txt', settingFacts(env.ENROLLGATE_DATA));
});

it('pins the exports', async () => write('exports.txt', await exportFacts()));
