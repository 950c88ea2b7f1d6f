// A poll and a late answer handle a stored message again. That must try no guesses beyond the limit.
import { beforeEach, expect, it } from 'vitest';
import { formatName } from '#pki/x509/name.js';
import { MINUTE } from '#runtime/clock.js';
import { certificatesFor } from '../mail/helpers.js';
import { guessesBehind, readAnswer } from '../support/cmc-messages.js';
import { frame, SocketClient } from '../support/socket-client.js';
import { SpoolUser } from '../support/spool-user.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway({ ENROLLGATE_LIMITS_FAILED_AUTHENTICATIONS: '2' });
const waitOutTheBlock = () => void (gateway.clock.offset += 2 * MINUTE);
beforeEach(waitOutTheBlock);

/** An anonymous request, which waits, and three guesses, of which the last is right. */
async function guessing(secret: string) {
  await gateway.token({ secret });
  return guessesBehind(`CN=waits for ${secret}`, `CN=${secret}`, ['one', 'two', secret]);
}

async function approve(secret: string) {
  const waiting = await gateway.pending();
  await gateway.approve(waiting.find(({ subject }) => subject === `CN=waits for ${secret}`)!.id);
}

it('a poll collects the request that waited, and tries no further guess', async () => {
  const ask = (type: number, value: Buffer) =>
    new SocketClient(gateway.address('Socket')).send(frame([type], value)).nextFrame();
  const reference = (await ask(0, await guessing('polled'))).subarray(1, 5);
  await approve('polled');
  waitOutTheBlock();
  const { verdicts } = readAnswer((await ask(2, reference)).subarray(1));
  expect(verdicts).toContain('1 success');
  expect(await certificatesFor(gateway, 'polled')).toEqual([]);
});

it('a late answer brings the request that waited, and tries no further guess', async () => {
  const spool = new SpoolUser(gateway);
  spool.drop('guesses.crq', await guessing('spooled'));
  await spool.read('out/guesses.crp');
  await approve('spooled');
  expect(readAnswer(await spool.read('out/guesses.2.crp')).verdicts).toContain('1 success');
  expect(await certificatesFor(gateway, 'spooled')).toEqual([]);
});

it('a late answer waits while guesses block its folder, and is not lost', async () => {
  const spool = new SpoolUser(gateway);
  await gateway.profile({ name: 'approved', approvals: 1 });
  const { secret } = await gateway.token({ profile: 'approved' });
  spool.drop('patient.p10', (await gateway.work.csr({ name: 'waits for patient', password: secret })).pem);
  await spool.read('out/patient.crp');
  spool.drop('blocking.crq', await guessing('blocking'));
  await spool.read('out/blocking.crp');
  await approve('patient');
  await expect
    .poll(() => gateway.sql('SELECT last_error FROM deliveries'), { timeout: 30_000 })
    .toContainEqual({ last_error: expect.stringContaining('limit of 2 failed authentications') });
  waitOutTheBlock();
  const { signed } = readAnswer(await spool.read('out/patient.p7c'));
  expect(signed.certificates.map(({ subject }) => formatName(subject))).toContain('CN=waits for patient');
});
