// The real command and its embedded database, killed under load while clients repeat their requests.
import { randomInt } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, onTestFinished } from 'vitest';
import { IMPLICIT_CONFIRM, ir, readAnswer } from '../support/cmp-messages.js';
import { answerIn, MailUser, PATIENCE } from '../support/mail.js';
import { embeddedPid, startServer } from '../support/server-process.js';
import { TestGateway } from '../support/test-gateway.js';
import { Fleet } from './fleet.js';
import { expectInvariants } from './invariants.js';

const KILLS = 20;
const generalInfo = [IMPLICIT_CONFIRM];

/** Stands for the operator's commands, and serves only at the end, for the checks. */
async function openOperator() {
  const operator = new TestGateway({ ENROLLGATE_DATABASE_URL: '', ENROLLGATE_LOG_LEVEL: 'warn' });
  onTestFinished(() => operator.stop());
  return operator.open();
}

it(
  `loses nothing and issues nothing twice in ${KILLS} kills of the gateway`,
  { timeout: 600_000 },
  async () => {
    const operator = await openOperator();
    let server = await startServer(operator.env);
    const fleet = new Fleet(await operator.token({ uses: 100_000 }), () => server.url);
    const mailed: [MailUser, Buffer][] = [];
    const approveAll = async () => {
      for (const { id } of await operator.pending()) await operator.approve(id);
    };

    for (let kills = 0; kills < KILLS; kills++) {
      const user = new MailUser({ env: operator.env, address: server.address });
      const message = await ir({ generalInfo });
      await user.sendRequest(message);
      mailed.push([user, message]);
      await approveAll();
      await sleep(randomInt(150));
      await server.stop('SIGKILL');
      server = await startServer(operator.env);
    }
    await fleet.stop();
    expect(fleet.setbacks.broken).toBeGreaterThanOrEqual(KILLS);

    // Every mail that was acknowledged gets its certificate.
    for (const [user, message] of mailed) {
      const certificates = async () => {
        await approveAll();
        const answers = (await user.inbox()).map((mail) => readAnswer(answerIn(mail)));
        return answers.flatMap(({ certificate }) => certificate ?? []);
      };
      await expect.poll(certificates, PATIENCE).not.toEqual([]);
      for (const certificate of await certificates()) fleet.released.add(message, certificate);
    }
    await server.stop();
    await expectInvariants(await operator.start(), fleet.released);
  },
);

it('loses nothing and goes on by itself when PostgreSQL is killed', { timeout: 120_000 }, async () => {
  const operator = await openOperator();
  const token = await operator.token({ uses: 100_000 });
  const server = await startServer(operator.env);
  await operator.stop();
  const fleet = new Fleet(token, () => server.url);
  const makesProgress = () => fleet.makesProgress(server.log);

  for (let kills = 0; kills < 3; kills++) {
    await makesProgress();
    const pid = embeddedPid(operator.env.ENROLLGATE_DATA);
    // Stopped first, or a child forked meanwhile could outlive the others, stuck on a lock that one of them held.
    process.kill(pid, 'SIGSTOP');
    const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g);
    await operator.work.run('sh', ['-c', `kill -KILL ${pid} ${children.join(' ')}`]);
  }
  await makesProgress();
  await fleet.stop();
  expect(fleet.setbacks).toEqual({ broken: 0, later: expect.toSatisfy((count) => count > 0) });
  await server.stop();
  await expectInvariants(await operator.start(), fleet.released);
});
