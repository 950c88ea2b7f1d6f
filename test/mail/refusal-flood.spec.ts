import { beforeEach, expect, it } from 'vitest';
import { HOUR } from '#runtime/clock.js';
import { ir } from '../support/cmp-messages.js';
import { freePort } from '../support/free-port.js';
import { MailUser, PATIENCE } from '../support/mail.js';
import { useGateway } from '../support/test-gateway.js';
import { authorizedCsr } from './helpers.js';

// Nothing listens at the relay's address, so every letter stays in the queue.
const gateway = useGateway({
  ENROLLGATE_MAIL_RELAY: `smtp://127.0.0.1:${await freePort()}`,
  ENROLLGATE_MAIL_REPLIES_PER_HOUR: '2',
  ENROLLGATE_LIMITS_FAILED_AUTHENTICATIONS: '1',
});
const inQueue = (channel: string) => gateway.sql('SELECT FROM deliveries WHERE channel = $1', [channel]);
const refuse = async (user = new MailUser(gateway)) =>
  user.sendRequest(await ir({}, { proof: () => undefined }));

async function queuedLetters() {
  await expect.poll(() => inQueue('mail-in'), PATIENCE).toEqual([]);
  return (await inQueue('mail-out')).length;
}

beforeEach(async () => {
  await gateway.sql('DELETE FROM deliveries');
  gateway.clock.offset += HOUR;
});

it('queues no more refusals for an address than it may be sent, and remembers none', async () => {
  const user = new MailUser(gateway);
  for (let sent = 0; sent < 4; sent++) await refuse(user);
  expect(await queuedLetters()).toBe(2);
  expect(await gateway.sql(`SELECT FROM mail_tallies WHERE key LIKE 'answered:%'`)).toEqual([]);
});

it('limits the refusals that one server causes under many addresses, and still queues results', async () => {
  await Promise.all(Array.from({ length: 13 }, () => refuse()));
  expect(await queuedLetters()).toBe(10);
  await new MailUser(gateway).sendRequest((await authorizedCsr(gateway)).pem);
  expect(await queuedLetters()).toBe(11);
});

it('queues no refusal behind a long queue', async () => {
  await gateway.sql(
    `INSERT INTO deliveries (id, channel, description, sealed_payload, attempts, due_at, created_at)
     SELECT gen_random_uuid(), 'mail-out', '', '', 0, now() + interval '1 day', now() FROM generate_series(1, 9999)`,
  );
  await refuse();
  expect(await queuedLetters()).toBe(10_000);
  await refuse();
  expect(await queuedLetters()).toBe(10_000);
});
