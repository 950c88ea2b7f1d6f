// File systems that are really full.
import { describe, expect, it } from 'vitest';
import { Pkcs10Attribute } from '#pki/csr/pkcs10.js';
import * as der from '#pki/asn1/der.js';
import * as cmc from '../support/cmc-messages.js';
import { readAnswer, sendCmp } from '../support/cmp-messages.js';
import { answerIn, MailUser, PATIENCE } from '../support/mail.js';
import { newRsaKey, pemRequest, registerKey, rsaSigner } from '../support/pem-messages.js';
import { SocketClient } from '../support/socket-client.js';
import { SpoolUser } from '../support/spool-user.js';
import { Workspace } from '../support/workspace.js';
import { Fleet } from './fleet.js';
import { newRequest, openInstallation, readiness, serve } from './installation.js';
import { expectInvariants, Released } from './invariants.js';
import { HAS_SMALL_DISKS, smallDisk } from './small-disk.js';

/** With the embedded database on the small disk, and the spool elsewhere. */
async function serveOnSmallDisk() {
  const disk = await smallDisk('150m');
  const gateway = await openInstallation({
    ENROLLGATE_DATABASE_URL: '',
    ENROLLGATE_DATA: `${disk.folder}/data`,
    ENROLLGATE_SPOOL_FOLDER: new Workspace().path('spool'),
  });
  return {
    disk,
    gateway,
    token: await gateway.token({ uses: 100_000 }),
    server: await serve(gateway, { ENROLLGATE_LOG_LEVEL: 'info' }),
  };
}

describe.runIf(HAS_SMALL_DISKS)('on a full disk', () => {
  it('every protocol and transport says "try later", and all is served once there is room', async () => {
    const { disk, gateway, token, server } = await serveOnSmallDisk();
    const [released, spool, client] = [new Released(), new SpoolUser(gateway), new cmc.CmcClient(gateway)];
    const signer = rsaSigner('md5', newRsaKey());
    await registerKey(gateway, 'CN=text', signer);
    const key = cmc.newKey();
    const requests = [await cmc.tcr(1, key)];
    const full = await cmc.fullRequest({ controls: cmc.identityProof(token, requests), requests }, { key });
    const attributes = { [Pkcs10Attribute.challengePassword]: der.utf8String(token.secret) };
    const simple = await cmc.pkcs10(cmc.newKey(), { attributes });
    const text = await pemRequest('CN=text', { signer });
    const [overSocket, spooled] = [await newRequest(token), await newRequest(token)];
    const overCmp = async (answer) => (await answer).failures[0] ?? 'issued';
    const askAll = async () => ({
      full: (await client.send(full)).verdicts,
      simple: await client.send(simple).then(({ isSimple, verdicts }) => (isSimple ? 'issued' : verdicts)),
      pem: (await gateway.post('/pem', text)).status,
      socket: await overCmp(
        new SocketClient(gateway.address('Socket')).send(overSocket).nextBer().then(readAnswer),
      ),
    });
    const enroll = async () => {
      const message = await newRequest(token);
      const answer = await sendCmp(gateway, message);
      released.add(message, answer.certificate);
      expect(await overCmp(answer), answer.text).toMatch(/^(issued|systemUnavail)$/);
      return answer.certificate;
    };
    await enroll();
    await gateway.crlText('legacy');

    disk.fill();
    // A round of checks that was under way ends here, and gives back the room of its file.
    await readiness(gateway);
    disk.fill();
    expect(await readiness(gateway)).toBe(503);
    // The pages that exist take some more. Attempts that fail use them up too.
    for (let failures = 0; failures < 40;) {
      disk.fill();
      failures = (await enroll()) ? 0 : failures + 1;
    }
    expect(await askAll()).toEqual({
      full: ['1 failed tryLater'],
      simple: ['1 failed tryLater'],
      pem: 503,
      socket: 'systemUnavail',
    });

    spool.drop('a.pki', spooled);
    await expect.poll(server.log, PATIENCE).toMatch(/"transport":"file".*"status":"unavailable"/);

    // A mail is either refused for now, or taken and then answered later.
    const mailed: [MailUser, Buffer][] = [];
    let refusal;
    while (!refusal) {
      const [user, message] = [new MailUser(gateway), await newRequest(token)];
      await user.sendRequest(message).then(
        () => mailed.push([user, message]),
        (error) => (refusal = error),
      );
    }
    expect(refusal.responseCode).toBe(451);
    expect([spool.list('work'), spool.list('out'), spool.list('failed')]).toEqual([['a.pki'], [], []]);
    expect(server.logged('not ready')).toMatchObject([{ error: 'The disk of the database is full.' }]);
    await gateway.crlText();

    disk.makeRoom();
    await expect.poll(() => readiness(gateway), PATIENCE).toBe(200);
    expect(await askAll()).toEqual({ full: ['1 success'], simple: 'issued', pem: 200, socket: 'issued' });
    released.add(spooled, readAnswer(await spool.read('out/a.pki')).certificate);
    expect(released.byRequest.has(spooled)).toBe(true);
    for (const [user, message] of mailed) {
      const { certificate, text } = readAnswer(answerIn(await user.nextMail()));
      expect(certificate, text).toBeDefined();
      released.add(message, certificate);
    }
    await expectInvariants(gateway, released);
  });

  it('the embedded database, which stops when its log cannot grow, starts again once there is room', async () => {
    const { disk, gateway, token, server } = await serveOnSmallDisk();
    const fleet = new Fleet(token, () => server.url);
    await fleet.makesProgress(server.log);
    disk.fill();
    const writeLog = `SELECT pg_logical_emit_message(true, 'ballast', repeat('x', 40000000))`;
    // Whichever process first needs the next segment is told why, and takes the others with it.
    await expect(gateway.sql(writeLog)).rejects.toThrow(/No space left|Connection terminated|ECONNRESET/);
    await gateway.stop();
    const told = () => (disk.fill(), server.logged('the embedded database does not start; trying on'));
    await expect
      .poll(told, PATIENCE)
      .toMatchObject([{ error: expect.stringContaining('is full. Make room') }]);
    expect(await readiness(gateway)).toBe(503);

    disk.makeRoom();
    await fleet.makesProgress(server.log);
    await fleet.stop();
    expect(fleet.setbacks.broken).toBe(0);
    await expectInvariants(await gateway.open(), fleet.released);
  });

  it('a request in the spool stays until its answer can be written', async () => {
    const disk = await smallDisk('1m');
    const gateway = await openInstallation({ ENROLLGATE_SPOOL_FOLDER: disk.folder });
    const server = await serve(gateway);
    const [spool, released] = [new SpoolUser(gateway), new Released()];
    const message = await newRequest(await gateway.token());
    spool.drop('a.pki', message);
    spool.drop('b.txt', 'This is no request.');
    disk.fill();
    await expect.poll(server.log, PATIENCE).toContain('ENOSPC');
    // The two need not be taken in the same scan.
    await expect.poll(() => spool.list('in'), PATIENCE).toEqual([]);
    expect([spool.list('work').sort(), spool.list('out', 'a')]).toEqual([['a.pki', 'b.txt'], []]);

    disk.makeRoom();
    released.add(message, readAnswer(await spool.read('out/a.pki')).certificate);
    expect(released.certificates).toHaveLength(1);
    await expect.poll(() => spool.list('work'), PATIENCE).toEqual([]);
    expect(spool.list('failed').sort()).toEqual(['b.txt', 'b.txt.why.txt']);
    await expectInvariants(gateway, released);
  });

  it('a log that cannot be written does not end the process, and goes on once there is room', async () => {
    const [disk, work] = [await smallDisk('1m'), new Workspace()];
    disk.fill();
    const script = `import { rmSync } from 'node:fs';
      import { setTimeout } from 'node:timers/promises';
      import { Log } from '${new URL('../../dist/src/runtime/log.js', import.meta.url)}';
      new Log('info').info('lost');
      await setTimeout(10);
      rmSync('${disk.folder}/.ballast');
      new Log('info').info('kept');`;
    const args = [
      '-c',
      '"$0" "$1" 2>>"$2"',
      process.execPath,
      work.write(script, 'mjs'),
      `${disk.folder}/log`,
    ];
    expect((await work.run('sh', args)).code).toBe(0);
    expect(String(work.read(`${disk.folder}/log`))).toContain('kept');
  });
});
