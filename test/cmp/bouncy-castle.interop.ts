// Bouncy Castle builds each request, and verifies and decrypts each answer. It prints the serial numbers that it got.
import { beforeAll, expect, it } from 'vitest';
import { compileJava } from '../support/bouncy-castle.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
let java;

beforeAll(async () => {
  java = await compileJava(gateway.work, new URL('java/Scenarios.java', import.meta.url));
  await gateway.profile({ name: 'escrow', keys: { archive: true } });
});

async function run(scenario: string, options = {}) {
  const { ref, secret } = await gateway.token({ uses: 9, ...options });
  const serials = (await java(scenario, `${gateway.url}/cmp`, ref, secret)).trim().split('\n');
  const rows = await Promise.all(serials.map((serial) => gateway.certificate(serial)));
  return rows.map(({ subject, status }) => `${subject} ${status}`);
}

it('sends a batch in a nested message, and confirms in another', async () => {
  expect(await run('nested', { ra: [] })).toEqual(['CN=first active', 'CN=second active']);
});

it('answers challenges, in versions 2 and 3', async () => {
  expect(await run('challenge')).toEqual(['CN=challenged-2 active', 'CN=challenged-3 active']);
});

it('gets a generated key beside its own, as EncryptedValue and as EnvelopedData', async () => {
  expect(await run('generation')).toEqual(
    ['own-2', 'generated-2', 'own-3', 'generated-3'].map((name) => `CN=${name} active`),
  );
});

it('confirms in version 1 with a MAC under the session key', async () => {
  expect(await run('version1', { profile: 'legacy' })).toEqual(['CN=of-1999 active']);
});

it('archives a key, and recovers it once an operator approves', async () => {
  const result = run('archival', { profile: 'escrow', subject: 'CN=archived' });
  const approval = async () => {
    await expect.poll(() => gateway.pending(), { timeout: 50_000 }).toMatchObject([{ kind: 'recovery' }]);
    await gateway.approve((await gateway.pending())[0].id);
  };
  expect((await Promise.all([result, approval()]))[0]).toEqual(['CN=archived active']);
});

it('protects with PBMAC1, sets a revocation passphrase and revokes with it', async () => {
  expect(await run('passphrase')).toEqual(['CN=lost revoked']);
});
