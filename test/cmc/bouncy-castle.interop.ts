import { X509Certificate } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { beforeAll, describe, expect, it } from 'vitest';
import { Certificates } from '#enrollment/certificates/certificates.js';
import { compileJava } from '../support/bouncy-castle.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const { work } = gateway;
let client: (...args: string[]) => Promise<string[]>;

const serialOf = (name: string) => new X509Certificate(work.read(work.path(`${name}.crt`))).serialNumber;

async function withToken(command: string, name: string, ...rest: string[]) {
  const { ref, secret } = await gateway.token();
  return client(command, name, ref, secret, ...rest);
}

beforeAll(async () => {
  const java = await compileJava(work, new URL('CmcClient.java', import.meta.url));
  client = async (...args) => (await java(`${gateway.url}/cmc`, 'ca', ...args)).trim().split('\n');
  for (const [name, path] of Object.entries({ ca: 'default', rsa: 'default/rsa', ecdh: 'default/ecdh' }))
    writeFileSync(work.path(`${name}.crt`), (await gateway.request(`/ca/${path}.crt`)).body);
});

describe('a CMC client made with Bouncy Castle', () => {
  it('enrolls, changes its key and revokes the old certificate', async () => {
    expect(await withToken('enroll', 'first')).toEqual(['status 0 for 1', 'issued CN=first']);
    expect(await client('rekey', 'second', 'first')).toEqual(['status 0 for 1', 'issued CN=first']);
    expect(await client('revoke', 'first')).toEqual(['status 0 for 102']);
    expect(await gateway.certificate(serialOf('first'))).toMatchObject({
      status: 'revoked',
      revocationReason: 'superseded',
    });
  });

  it('reads a refusal and a Simple PKI Response', async () => {
    expect(await client('enroll', 'guesser', 'nobody', 'guess')).toEqual(['status 2 for 103']);
    expect(await client('simple', 'plain', (await gateway.token()).secret)).toEqual(['issued CN=plain']);
  });

  it('waits, asks again and collects', async () => {
    const [status, token] = await client('anonymous', 'patient');
    expect(status).toBe('status 3 for 1');
    await gateway.approve(token);
    expect(await client('query', 'patient', token)).toEqual(['status 0 for 102', 'issued CN=patient']);
  });

  it.each(['rsa', 'ecdh'])("envelopes its request to the gateway's %s certificate", async (recipient) => {
    expect(await withToken('enroll', 'discreet', recipient)).toEqual([
      'status 0 for 1',
      'issued CN=discreet',
    ]);
  });

  it('enrolls in AuthenticatedData, and learns the trust anchor under the same secret', async () => {
    expect(await withToken('authenticated', 'newcomer')).toEqual([
      'status 0 for 1',
      'issued CN=newcomer',
      'anchor true',
    ]);
  });

  it('answers the challenge for an encryption key', async () => {
    await withToken('enroll', 'signer');
    expect(await client('challenge', 'decrypter', 'signer')).toEqual([
      'status 2 for 1',
      'status 0 for 1',
      'issued CN=signer',
    ]);
  });

  it('acts as an RA, and hands the nested response to its client', async () => {
    await withToken('enroll', 'ra');
    await gateway.get(Certificates).setRaProfiles('test', { serial: serialOf('ra') }, ['default']);
    expect(await client('nested', 'client', 'ra')).toEqual([
      'status 0 for 102',
      'status 0 for 1',
      'issued CN=named by the RA',
    ]);
  });
});
