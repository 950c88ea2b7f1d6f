import { beforeAll, beforeEach, describe, expect, it, vi } from 'vitest';
import { Authenticator } from '#enrollment/credentials/authenticator.js';
import * as der from '#pki/asn1/der.js';
import { HOUR, MINUTE } from '#runtime/clock.js';
import { guessesBehind } from '../support/cmc-messages.js';
import { certDetails, cmpClient } from '../support/cmp-client.js';
import { cmpMessage, ir, readAnswer } from '../support/cmp-messages.js';
import { MailUser } from '../support/mail.js';
import { useGateway } from '../support/test-gateway.js';
import { authorizedCsr, certificateIn, certificatesFor, settled, times } from './helpers.js';

// Two for one mail.
const LIMIT = 12;
const gateway = useGateway({ ENROLLGATE_LIMITS_FAILED_AUTHENTICATIONS: String(LIMIT) });
const { work } = gateway;
let key: string;
let guesses: string;

const csrWith = async (password: string, name = 'guess') => (await work.csr({ name, key, password })).pem;

beforeAll(async () => {
  key = await work.key();
  guesses = (await times(LIMIT + 3, (index) => csrWith(`guess ${index}`))).join('');
});
beforeEach(async () => {
  await gateway.sql('DELETE FROM deliveries');
  gateway.clock.offset += HOUR;
});

/** A user who has sent this, and has whatever answer comes at once. */
async function sender(request: Buffer | string) {
  const user = new MailUser(gateway);
  await user.sendRequest(request);
  await settled(gateway);
  return user;
}

describe('one mail full of wrong secrets', () => {
  it('holds back nobody else, even with a secret that could be guessed', async () => {
    await sender(guesses);
    await gateway.token({ secret: 'chosen' });
    const user = await sender(await csrWith('chosen', 'bystander'));
    expect(await user.inbox()).toHaveLength(1);
    expect((await certificateIn(work, await user.nextAnswer())).subject).toBe('CN=bystander');
  });

  it('has only its share of guesses tried, and loses none of its good requests', async () => {
    await gateway.token({ secret: 'third guess' });
    const { pem } = await authorizedCsr(gateway, 'among-guesses');
    const requests = [await csrWith('one'), await csrWith('two'), await csrWith('third guess', 'third'), pem];
    await sender(requests.join(''));
    expect(await certificatesFor(gateway, 'among-guesses')).toHaveLength(1);
    expect(await certificatesFor(gateway, 'third')).toEqual([]);
    gateway.clock.offset += 2 * MINUTE;
    await settled(gateway);
    expect(await certificatesFor(gateway, 'third')).toHaveLength(1);
  });

  it('gets no further guesses by being delivered again', async () => {
    await gateway.token({ secret: 'last guess' });
    // The anonymous request waits, so the message counts as answered.
    const content = await guessesBehind('CN=device', 'CN=again', ['one', 'two', 'last guess']);
    const attachments = [{ filename: 'request.crq', content }];
    const user = new MailUser(gateway);
    for (let delivery = 0; delivery < 2; delivery++) {
      await user.send({ messageId: '<again@example.com>', attachments });
      await user.nextMail(/pending/);
    }
    expect(await certificatesFor(gateway, 'again')).toEqual([]);
  });
});

describe('while many such mails block their server,', () => {
  beforeEach(async () => {
    await times(LIMIT / 2, () => new MailUser(gateway).sendRequest(guesses));
    await settled(gateway);
    expect(String((await gateway.post('/enroll', await csrWith('wrong'))).body)).toContain(
      `limit of ${LIMIT}`,
    );
  });

  async function answerTo(request: Buffer | string) {
    const user = await sender(request);
    expect(await user.inbox()).toHaveLength(1);
    return user.nextAnswer();
  }

  it('a generated secret works as a password and for a MAC, but not over HTTP', async () => {
    const { pem } = await authorizedCsr(gateway, 'generated');
    expect(String((await gateway.post('/enroll', pem)).body)).toContain(`limit of ${LIMIT}`);
    expect((await certificateIn(work, await answerTo(pem))).subject).toBe('CN=generated');
    expect(readAnswer(await answerTo(await ir({ token: await gateway.token() }))).status).toBe(0);
  });

  it('a chosen secret is not tried, however random it looks, and gets the answer of a wrong one', async () => {
    const [weak, hex] = await Promise.all(
      ['weak', 'ab'.repeat(16)].map((secret) => gateway.token({ secret })),
    );
    const users = [
      await sender(await csrWith(weak.secret, 'guessed')),
      await sender(await csrWith(hex.secret, 'guessed')),
      await sender(await ir({ token: hex }, { subject: 'CN=guessed' })),
      await sender(await csrWith('cd'.repeat(16))),
      await sender(await ir({ token: { ...(await gateway.token()), secret: 'wrong' } })),
    ];
    for (const user of users) expect(await user.inbox()).toEqual([]);
    expect(await certificatesFor(gateway, 'guessed')).toEqual([]);
  });

  it('a stranger can have only so many MACs computed, for one token and for all', async () => {
    const arrival = { exchangeId: '', transport: 'mail', peer: '127.0.0.1', mailId: 'forged' };
    const check = vi.fn(() => false);
    const guessAt = async (reference: string) => {
      for (let guess = 0; guess < 5; guess++)
        await expect(gateway.get(Authenticator).token(arrival, reference, check)).rejects.toMatchObject({
          reason: 'unavailable',
        });
    };
    await guessAt('unknown');
    await guessAt((await gateway.token()).ref);
    expect(check).toHaveBeenCalledTimes(3);
    expect(readAnswer(await answerTo(await ir({ token: await gateway.token() }))).status).toBe(0);
    for (const { ref } of await times(6, () => gateway.token())) await guessAt(ref);
    expect(check).toHaveBeenCalledTimes(LIMIT);
  });
});

it('a holder revokes by signature while its server is blocked, and a stranger does not', async () => {
  const client = cmpClient(gateway);
  const [holder, other] = [await client.enroll('CN=holder'), await client.enroll('CN=other')];
  await times(LIMIT / 2, () => new MailUser(gateway).sendRequest(guesses));
  await settled(gateway);
  const rr = der.sequence(der.sequence(certDetails(holder.certificate)));
  await sender(await cmpMessage('rr', rr, { ...holder.signed, signer: other.signed.signer }));
  expect(await client.statusOf(holder.certificate)).toBe('active');
  await sender(await cmpMessage('rr', rr, holder.signed));
  expect(await client.statusOf(holder.certificate)).toBe('revoked');
});
