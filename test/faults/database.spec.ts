import pg from 'pg';
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { CmcClient, newKey, pkcs10 } from '../support/cmc-messages.js';
import { IMPLICIT_CONFIRM, ir, sendCmp } from '../support/cmp-messages.js';
import { pemRequest } from '../support/pem-messages.js';
import { TestGateway } from '../support/test-gateway.js';
import { DatabaseLink } from './database-link.js';
import { expectInvariants, Released } from './invariants.js';

const IN_FLIGHT = 20;
const link = new DatabaseLink();
const gateway = new TestGateway({
  ENROLLGATE_LOG_LEVEL: 'silent',
  ENROLLGATE_LIMITS_MESSAGES_IN_FLIGHT: String(IN_FLIGHT),
});
const released = new Released();
const TRY_LATER = { failures: ['systemUnavail'], certificate: undefined };

beforeAll(async () => {
  gateway.env.ENROLLGATE_DATABASE_URL = await link.open();
  await gateway.start();
  return async () => {
    await gateway.stop();
    link.close();
  };
});

const request = async (subject = 'CN=device') =>
  ir({ token: await gateway.token(), generalInfo: [IMPLICIT_CONFIRM] }, { subject });
const stored = (subject: string) => gateway.sql('SELECT der FROM certificates WHERE subject = $1', [subject]);
const readiness = async () => (await gateway.request('/readyz')).status;

async function send(message: Buffer) {
  const answer = await sendCmp(gateway, message);
  released.add(message, answer.certificate);
  return answer;
}

describe('a commit', () => {
  it('that fails releases nothing, takes no use, and spares the requests that shared it', async () => {
    await gateway.sql(`
      CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''the disk is on fire''; END';
      CREATE CONSTRAINT TRIGGER failing AFTER INSERT ON certificates INITIALLY DEFERRED
        FOR EACH ROW WHEN (NEW.subject = 'CN=unlucky') EXECUTE FUNCTION fail()`);
    const messages = await Promise.all(['a', 'b', 'unlucky', 'c', 'd'].map((name) => request(`CN=${name}`)));
    const answers = await Promise.all(messages.map(send));
    expect(answers.map(({ status }) => status)).toEqual([0, 0, 2, 0, 0]);
    expect(answers[2]).toMatchObject({
      failures: ['systemFailure'],
      text: expect.not.stringContaining('fire'),
    });
    expect(await stored('CN=unlucky')).toEqual([]);

    await gateway.sql('DROP FUNCTION fail CASCADE');
    expect((await send(messages[2])).status).toBe(0);
    await expectInvariants(gateway, released);
  });

  it('sees what was changed while it waited for its turn', async () => {
    const token = await gateway.token({ uses: 100 });
    const next = async () => send(await ir({ token, generalInfo: [IMPLICIT_CONFIRM] }));
    expect((await next()).status).toBe(0);
    const other = new pg.Client(gateway.env.ENROLLGATE_DATABASE_URL);
    await other.connect();
    onTestFinished(() => other.end());
    await other.query('BEGIN; SELECT FROM audit_head FOR UPDATE');
    await other.query('UPDATE tokens SET withdrawn_at = now() WHERE reference = $1', [token.ref]);
    const answer = next();
    const waiting = `SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'`;
    await expect.poll(() => gateway.sql(waiting), { timeout: 20_000 }).toHaveLength(1);
    await other.query('COMMIT');
    expect(await answer).toMatchObject({
      certificate: undefined,
      text: expect.stringContaining('withdrawn'),
    });
  });

  it('whose acknowledgement is lost gives the repeat that same certificate', async () => {
    const message = await request('CN=unheard');
    link.loseAcknowledgement('CN=unheard');
    expect(await send(message)).toMatchObject(TRY_LATER);
    const [{ der }] = await stored('CN=unheard');
    expect((await send(message)).certificate.der).toEqual(der);
    await expectInvariants(gateway, released);
  });
});

describe('clients are told to try later', () => {
  it('while the database is away, and the gateway recovers by itself', async () => {
    const message = await request();
    const csr = await pkcs10(newKey());
    link.cut();
    expect(await send(message)).toMatchObject(TRY_LATER);
    expect((await new CmcClient(gateway).send(csr)).verdicts).toEqual(['1 failed tryLater']);
    const { status, body } = await gateway.post('/pem', await pemRequest('CN=device'));
    expect([status, String(body)]).toEqual([503, expect.stringContaining('again later')]);
    expect([await readiness(), (await gateway.request('/healthz')).status]).toEqual([503, 200]);

    link.mend();
    await expect.poll(readiness).toBe(200);
    expect((await send(message)).status).toBe(0);
    await expectInvariants(gateway, released);
  });

  it('while the database is silent, and the repeat gets what was begun', async () => {
    const impatient = await new TestGateway({ ...gateway.env, ENROLLGATE_LIMITS_ANSWER_TIME: '3s' }).start();
    onTestFinished(() => impatient.stop());
    const message = await request();
    await sendCmp(impatient, ir({ token: { ref: 'warms', secret: 'the responder' } }));
    link.freeze();
    const answer = await sendCmp(impatient, message).finally(() => link.mend());
    expect(answer).toMatchObject({ ...TRY_LATER, text: expect.stringContaining('limit of 3 seconds') });
    expect((await send(message)).status).toBe(0);
    await expectInvariants(gateway, released);
  });

  it('once as many messages wait as the limit allows', async () => {
    const messages = await Promise.all(Array.from({ length: 3 * IN_FLIGHT }, () => request()));
    const blocker = new pg.Client(gateway.env.ENROLLGATE_DATABASE_URL);
    await blocker.connect();
    await blocker.query('BEGIN; SELECT FROM audit_head FOR UPDATE');
    const answers = [];
    const sent = Promise.all(messages.map(async (message) => answers.push(await send(message))));
    await expect.poll(() => answers.length, { timeout: 20_000 }).toBe(2 * IN_FLIGHT);
    const shed = { ...TRY_LATER, text: expect.stringContaining(`limit of ${IN_FLIGHT} messages`) };
    expect(answers).toMatchObject(Array(2 * IN_FLIGHT).fill(shed));

    await blocker.end();
    await sent;
    expect(answers.filter(({ certificate }) => certificate)).toHaveLength(IN_FLIGHT);
    for (const message of messages) expect((await send(message)).status).toBe(0);
    await expectInvariants(gateway, released);
  });
});
