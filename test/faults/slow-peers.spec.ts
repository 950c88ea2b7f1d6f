// Each test sees other work done while the gateway still waits for the first message that hangs.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { Dispatcher } from '#dispatch/dispatcher.js';
import { Registry } from '#dispatch/registry.js';
import { newId } from '#runtime/ids.js';
import { IMPLICIT_CONFIRM, ir, readAnswer } from '../support/cmp-messages.js';
import { answerIn, MailUser, PATIENCE } from '../support/mail.js';
import { SpoolUser } from '../support/spool-user.js';
import { setStatus } from '../support/status.js';
import { TestGateway } from '../support/test-gateway.js';
import { addUpstream, drained, eventually, newClient, requestOf, useUpstream } from '../upstream/support.js';

const { ca, ra, link, token, expectStatus, enroll } = useUpstream();
const spool = new SpoolUser(ra);
const until = (check: () => unknown) => vi.waitFor(check, PATIENCE);
const times = <Value>(length: number, make: (index: number) => Promise<Value>) =>
  Promise.all(Array.from({ length }, (_, index) => make(index)));

async function requests(count: number, profile: string) {
  const shared = await ra.token({ profile, uses: count });
  return times(count, () => ir({ token: shared, generalInfo: [IMPLICIT_CONFIRM] }));
}

/** Holds every message to `corp` until the test has ended, and then waits until all are dealt with. */
function hangUpstream() {
  let release!: () => void;
  const released = new Promise<void>((resolve) => (release = resolve));
  link.handle = (forward) => released.then(forward);
  onTestFinished(async () => {
    release();
    for (const channel of ['mail-in', 'issuance', 'late-answers', 'upstream'])
      await drained(ra, channel, 120_000);
  }, 300_000);
  return release;
}

describe('a hung upstream CA', () => {
  beforeAll(async () => {
    await addUpstream(ra, 'other', { url: `${ca.url}/cmp`, trust: await ca.caFile(), ...token });
  });

  it('holds up no other file, though more files wait for it than the spool takes at once', async () => {
    const [slow, [quick]] = [await requests(70, 'corp'), await requests(1, 'default')];
    hangUpstream();
    slow.forEach((message, index) => spool.drop(`slow-${index}.pki`, message));
    await until(() => expect(link.sent).not.toEqual([]));
    spool.drop('quick.pki', quick);
    expect(readAnswer(await spool.read('out/quick.pki')).certificate).toBeDefined();
    expect(link.timedOut).toBe(0);
  });

  it('has had each of those files answered with its certificate', async () => {
    const issued = () =>
      spool
        .list('out', 'slow-')
        .filter((name) => readAnswer(ra.work.read(spool.path(`out/${name}`))).certificate);
    await until(() => expect(new Set(issued().map((name) => name.split('.')[0])).size).toBe(70));
  });

  it('holds up no other mail, even from the same sender', async () => {
    const user = new MailUser(ra);
    const [slow, [quick]] = [await requests(3, 'corp'), await requests(1, 'default')];
    link.reset();
    hangUpstream();
    for (const message of slow) await user.sendRequest(message);
    await until(() => expect(link.ofType('ir')).toHaveLength(3));
    await user.sendRequest(quick);
    expect(readAnswer(answerIn(await user.nextMail())).certificate).toBeDefined();
    expect([link.ofType('ir').length, link.timedOut]).toEqual([3, 0]);
  });

  it('costs one time-out, whatever a mail or a message holds, and is asked again once it is back', async () => {
    const user = new MailUser(ra);
    const messages = [...(await requests(3, 'corp')), ...(await requests(1, 'default'))];
    link.reset();
    const release = hangUpstream();
    const attachments = messages.map((content, index) => ({ filename: `${index}.req`, content }));
    await user.send({ to: 'enroll@localhost', text: 'Four requests.', attachments });
    await user.nextMail();
    const several = ir({ token: await ra.token({ profile: 'corp', uses: 2 }) }, { id: 0 }, { id: 1 });
    await ra.post('/cmp', await several);
    expect(link.timedOut).toBe(1);
    release();
    await drained(ra, 'issuance');
    await enroll('once it is back');
  });

  it('holds up no queued request for another issuer', async () => {
    await ca.profile({ name: 'default', approvals: 1 });
    await (await newClient(ra, 'other', 'queued')).send();
    await ca.profile({ name: 'default' });
    link.handle = () => undefined;
    for (const message of await requests(10, 'corp')) await ra.post('/cmp', message);
    hangUpstream();
    link.sent = [];
    await eventually(ra, () => expect(link.sent).not.toEqual([]));
    await ca.approve((await requestOf(ca, 'queued')).id);
    await eventually(ra, async () => expect((await requestOf(ra, 'queued')).status).toBe('issued'));
    expect(link.timedOut).toBe(0);
  });

  it('holds up no revocation and no CRL of another issuer', async () => {
    const slow = await times(10, (index) => enroll(`slow ${index}`));
    const quick = await (await newClient(ra, 'other', 'quick')).send();
    await expectStatus(ca, quick.serial, 'active');
    // With no certificate to name a distribution point, its CRL is asked for over the link.
    await addUpstream(ra, 'fresh', { url: link.url, trust: await ca.caFile(), ...token });
    await drained(ra, 'upstream');
    link.reset();
    hangUpstream();
    await ra.sql(`UPDATE upstream_crl_fetches SET due_at = now() WHERE issuer = 'fresh'`);
    await until(() => expect(link.ofType('genm')).toHaveLength(1));
    for (const { serial } of [...slow, quick]) await setStatus(ra, serial, 'superseded');
    await expectStatus(ca, quick.serial, 'revoked', 'superseded');
    await until(async () => expect(await ra.crlText('other')).toContain(quick.serial.toUpperCase()));
    expect(link.timedOut).toBe(0);
  });
});

it('a silent subscriber holds up no other', async () => {
  const paths: string[] = [];
  let timedOut = 0;
  const server = createServer((request, response) => {
    paths.push(request.url!);
    if (request.url === '/awake') response.end();
    else response.once('close', () => timedOut++);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const base = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const subscribers = ['silent', 'awake'].map((path) => ({ url: `${base}/${path}`, types: ['cann'] }));
  const gateway = await new TestGateway({
    ENROLLGATE_ANNOUNCEMENTS_SUBSCRIBERS: JSON.stringify(subscribers),
  }).start();
  onTestFinished(() => {
    server.close().closeAllConnections();
    return gateway.stop();
  });
  await times(3, async (index) => (await newClient(gateway, 'default', `announced ${index}`)).send());
  await until(() => expect(paths.toSorted()).toEqual(['/awake', '/awake', '/awake', '/silent']));
  expect(timedOut).toBe(0);
});

it('a late answer to a dead address holds up no other', async () => {
  const begun: unknown[] = [];
  let release!: () => void;
  const released = new Promise<void>((resolve) => (release = resolve));
  onTestFinished(release);
  ra.get(Registry).transports.push({
    name: 'push',
    start: async () => [],
    stop: async () => undefined,
    deliver: async (address) => void (begun.push(address), address === 'dead' && (await released)),
  });
  for (const [index, address] of ['dead', 'dead', 'alive'].entries()) {
    const message = Buffer.from((await ra.work.csr({ name: `late ${index}` })).pem);
    const arrival = { exchangeId: newId(), transport: 'push', peer: 'test', wayBack: { address, message } };
    await ra.get(Dispatcher).dispatch(message, arrival);
    await ra.approve((await requestOf(ra, `late ${index}`)).id);
  }
  await until(() => expect(begun).toEqual(['dead', 'alive']));
});
