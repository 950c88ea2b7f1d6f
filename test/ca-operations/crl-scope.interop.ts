import { expect, it } from 'vitest';
import { KeyUpdates } from '#modules/ca-operations/key-updates.js';
import { compileJava } from '../support/bouncy-castle.js';
import { OpenSslCmp } from '../support/openssl-cmp.js';
import { setStatus } from '../support/status.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const client = new OpenSslCmp(gateway);

it("Java's PKIX validator tells revoked from good across a key update, with either root and its CRL", async () => {
  const validate = await compileJava(gateway.work, new URL('Validator.java', import.meta.url));
  const before = [await client.enroll('good'), await client.enroll('stolen')];
  await gateway.get(KeyUpdates).rekey('test', 'default');
  const after = [await client.enroll('good'), await client.enroll('stolen')];
  for (const [, { serial }] of [before, after]) await setStatus(gateway, serial, 'keyCompromise');

  for (const key of [1, 2]) {
    const trust = await Promise.all(
      ['.pem', '/links.pem', '.crl'].map(async (ending) =>
        gateway.work.write((await gateway.request(`/ca/default${ending}?key=${key}`)).body),
      ),
    );
    const verdicts = await validate(...trust, ...[...before, ...after].map(({ cert }) => cert));
    expect(verdicts.trim().split('\n')).toEqual(['VALID', 'REVOKED', 'VALID', 'REVOKED']);
  }
});
