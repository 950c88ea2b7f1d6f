import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import * as der from '#pki/asn1/der.js';
import { decodeCrl } from '#pki/x509/crl.js';
import { formatSerial } from '#pki/x509/serial.js';
import { DAY, MINUTE } from '#runtime/clock.js';
import { certStatus, cmpMessage, ir, sendCmp } from '../support/cmp-messages.js';
import { MailUser } from '../support/mail.js';
import { setStatus } from '../support/status.js';
import { createDatabase, TestGateway } from '../support/test-gateway.js';
import { Link } from '../upstream/link.js';
import { addUpstream, drained, eventually, newClient } from '../upstream/support.js';

const [first, second, ca] = [new TestGateway(), new TestGateway(), new TestGateway()];
const link = new Link(() => `${ca.url}/cmp`);

beforeAll(async () => {
  // As on two machines: they share the database and the master key, and no folder.
  first.env = second.env = {
    ENROLLGATE_DATABASE_URL: await createDatabase(),
    ENROLLGATE_MASTER_KEY: randomBytes(32).toString('hex'),
  };
  await Promise.all([first.start(), second.start(), ca.start(), link.open()]);
  return async () => {
    await Promise.all([first.stop(), second.stop()]);
    await ca.stop();
    link.close();
  };
});

function advance(milliseconds: number) {
  first.clock.offset = second.clock.offset = milliseconds;
  onTestFinished(() => void (first.clock.offset = second.clock.offset = 0));
}

/** Stopping waits for the jobs under way, so a second run cannot come after the count. */
const settle = () => Promise.all([first.restart(), second.restart()]);

describe('two instances on one database', () => {
  it('that start together make one set of CAs', async () => {
    expect(await first.sql('SELECT FROM issuer_keys')).toHaveLength(2);
    expect((await first.request('/ca/default.pem')).body).toEqual(
      (await second.request('/ca/default.pem')).body,
    );
  });

  it('carry one CMP transaction between them, from request through polling to confirmation', async () => {
    await first.profile({ name: 'checked', approvals: 1 });
    const common = { token: await first.token({ profile: 'checked' }), transactionId: randomBytes(16) };
    const reply = (instance, previous, type, content) =>
      sendCmp(instance, cmpMessage(type, content, { ...common, recipNonce: previous.header.senderNonce }));
    const poll = der.sequence(der.sequence(der.integer(0)));

    const waiting = await sendCmp(first, ir(common));
    const notYet = await reply(second, waiting, 'pollReq', poll);
    expect(notYet.type).toBe('pollRep');
    await second.approve((await second.pending())[0].id);
    const issued = await reply(first, notYet, 'pollReq', poll);
    await first.stop();
    onTestFinished(async () => void (await first.start()));
    const confirmed = await reply(
      second,
      issued,
      'certConf',
      der.sequence(certStatus(issued.certificate.der)),
    );
    expect(confirmed.type).toBe('pkiconf');
    expect((await second.certificate(formatSerial(issued.certificate.serial))).status).toBe('active');
  });
});

describe('with two instances, once only', () => {
  it('an unconfirmed certificate is revoked', async () => {
    const token = await first.token({ uses: 10 });
    for (let count = 0; count < 10; count++) await sendCmp(count % 2 ? first : second, ir({ token }));
    advance(11 * MINUTE);
    await eventually(first, async () =>
      expect(await first.sql(`SELECT FROM certificates WHERE status = 'unconfirmed'`)).toEqual([]),
    );
    await settle();
    const counts = await first.sql(
      `SELECT count(*) FROM audit WHERE action = 'certificate.revoked' GROUP BY target`,
    );
    expect(counts).toEqual(Array(10).fill({ count: 1 }));
  });

  it('a late answer is mailed', async () => {
    const user = new MailUser(first);
    await user.sendRequest((await first.work.csr({ name: 'patient' })).pem);
    const [request] = await eventually(first, async () => {
      expect(await first.pending()).toHaveLength(1);
      return first.pending();
    });
    await second.approve(request.id);
    for (const channel of ['late-answers', 'mail-out']) await drained(first, channel);
    // Without a relay, each instance writes what it sends to its own folder.
    const mails = [...(await user.inbox()), ...(await new MailUser(second, user.address).inbox())];
    expect(mails.filter(({ subject }) => subject.startsWith('The answer'))).toHaveLength(1);
  });

  it('a due CRL is renewed', async () => {
    const crlOf = async (instance) => decodeCrl((await instance.request('/ca/legacy.crl')).body);
    const { number } = await crlOf(first);
    advance(4 * DAY);
    const [one, other] = await Promise.all([crlOf(first), crlOf(second)]);
    await settle();
    expect([one.number, other.der, (await crlOf(second)).der]).toEqual([number + 1n, one.der, one.der]);
  });

  it("an upstream CA's CRL is fetched, and each message to it is sent", async () => {
    const { ref, secret } = await ca.token({ ra: ['default'], uses: 10 });
    await addUpstream(first, 'corp', { url: link.url, trust: await ca.caFile(), ref, secret });
    link.reset();
    await first.sql('UPDATE upstream_crl_fetches SET due_at = now()');
    await eventually(first, () => expect(link.sent).not.toEqual([]));
    await settle();
    expect(link.ofType('genm')).toHaveLength(1);

    link.handle = () => undefined;
    const clients = await Promise.all(
      [1, 2, 3].map((number) => newClient(first, 'corp', `client ${number}`)),
    );
    for (const client of clients) await client.send(first);
    await Promise.all([first.stop(), second.stop()]);
    link.reset();
    // An answer that takes longer than the queue's interval lets the other instance reach for the same job.
    link.handle = (forward) => sleep(600).then(forward);
    await Promise.all([first.start(), second.start()]);
    await drained(first, 'issuance');
    await drained(first, 'upstream');
    for (const client of clients) await setStatus(first, (await client.send(second)).serial, 'superseded');
    await drained(first, 'upstream');
    await settle();
    expect(['ir', 'certConf', 'rr'].map((type) => link.ofType(type).length)).toEqual([3, 3, 3]);
  });
});
