import { beforeEach, describe, expect, it, vi } from 'vitest';
import { Approvals } from '#enrollment/issuance/approvals.js';
import { ContentType } from '#pki/cms/content-info.js';
import { HOUR, MINUTE } from '#runtime/clock.js';
import { certificatesFor, settled, times } from '../mail/helpers.js';
import {
  bare,
  CmcClient,
  enveloped,
  fullRequest,
  guessesBehind,
  identityProof,
  newKey,
  pkcs10,
  readAnswer,
  tcr,
  withPassword,
} from '../support/cmc-messages.js';
import { MailUser, PATIENCE } from '../support/mail.js';
import { SpoolUser } from '../support/spool-user.js';
import { useGateway } from '../support/test-gateway.js';
import { requestOf } from '../upstream/support.js';

// Two for one mail.
const LIMIT = 12;
const gateway = useGateway({ ENROLLGATE_LIMITS_FAILED_AUTHENTICATIONS: String(LIMIT) });
const spool = new SpoolUser(gateway);

beforeEach(async () => {
  await gateway.sql('DELETE FROM deliveries');
  gateway.clock.offset += HOUR;
});

/** An anonymous request that waits, more wrong passwords than anyone may try, and then a right one. */
async function guessing(name: string) {
  const { secret } = await gateway.token({ secret: `chosen for ${name}` });
  const passwords = [...Array.from({ length: LIMIT }, (_, index) => `wrong ${index}`), secret];
  return guessesBehind(`CN=${name}`, `CN=${name}-guessed`, passwords);
}

async function mail(request: Buffer) {
  const user = new MailUser(gateway);
  await user.sendRequest(request);
  await user.nextMail();
  return user;
}

async function approve(name: string) {
  await gateway.approve((await requestOf(gateway, name)).id);
  await settled(gateway);
}

describe('the late answer to a mail full of wrong passwords', () => {
  it('tries none beyond the limit', async () => {
    const user = await mail(await guessing('mailed'));
    await approve('mailed');
    expect(readAnswer(await user.nextAnswer()).verdicts[0]).toBe('1 success');
    expect(await certificatesFor(gateway, 'mailed-guessed')).toEqual([]);
  });

  it('does not block its server', async () => {
    await mail(await guessing('noisy'));
    await approve('noisy');
    const { secret } = await gateway.token({ secret: 'of a bystander' });
    await new MailUser(gateway).sendRequest(await pkcs10(newKey(), withPassword('CN=bystander', secret)));
    await settled(gateway);
    expect(await certificatesFor(gateway, 'bystander')).toHaveLength(1);
  });

  it('tells of a rejection, and is not tried again for the rest', async () => {
    const user = await mail(await guessing('unwanted'));
    await gateway.get(Approvals).reject('test', (await requestOf(gateway, 'unwanted')).id);
    await settled(gateway);
    expect(await gateway.sql(`SELECT FROM deliveries WHERE channel = 'late-answers'`)).toEqual([]);
    expect(await user.inbox()).toHaveLength(2);
  });
});

it('a blocked server holds back no late answer to a chosen secret or an encrypted request', async () => {
  await gateway.profile({ name: 'approved', approvals: 1 });
  const token = (secret: string) => gateway.token({ profile: 'approved', secret });
  const key = newKey();
  const requests = [await tcr(1, key, { subject: 'CN=sealed' })];
  const proven = await fullRequest(
    { requests, controls: identityProof(await token('proof'), requests) },
    { key },
  );
  const recipient = await new CmcClient(gateway).encryptionCertificate('rsa');
  const sealed = await mail(await enveloped(ContentType.signedData, bare(proven), recipient));
  const plain = await mail(await pkcs10(key, withPassword('CN=plain', (await token('password')).secret)));

  const wrong = await pkcs10(newKey(), withPassword('CN=wrong', 'wrong'));
  await times(LIMIT, () => gateway.post('/enroll', wrong));
  expect(String((await gateway.post('/enroll', wrong)).body)).toContain(`limit of ${LIMIT}`);
  await approve('sealed');
  await approve('plain');
  for (const user of [sealed, plain]) {
    expect(await user.inbox()).toHaveLength(2);
    expect(readAnswer(await user.nextAnswer()).certificateFor(key)).toBeDefined();
  }
});

it('a late answer is not lost where a block hits its own request and spares another', async () => {
  await gateway.profile({ name: 'slow', approvals: 1 });
  const { secret } = await gateway.token({ profile: 'slow' });
  const requests = [
    await tcr(1, newKey(), { subject: 'CN=spared' }),
    await tcr(2, newKey(), withPassword('CN=hit', secret)),
  ];
  spool.drop('pair.crq', await fullRequest({ requests }));
  await spool.read('out/pair.crp');
  spool.drop('blocking.crq', await guessing('blocking'));
  await spool.read('out/blocking.crp');
  await gateway.approve((await requestOf(gateway, 'hit')).id);
  await vi.waitFor(async () => {
    const untried = `SELECT FROM deliveries WHERE channel = 'late-answers' AND attempts = 0`;
    expect(await gateway.sql(untried)).toEqual([]);
  }, PATIENCE);
  gateway.clock.offset += 2 * MINUTE;
  expect(readAnswer(await spool.read('out/pair.2.crp')).verdicts).toEqual(['1 pending', '2 success']);
});
