import { beforeAll, describe, expect, it } from 'vitest';
import { Certificates, operatorOrigin } from '#enrollment/certificates/certificates.js';
import { Approvals } from '#enrollment/issuance/approvals.js';
import * as der from '#pki/asn1/der.js';
import { formatSerial } from '#pki/x509/serial.js';
import { cmpMessage, certReqMsg, IMPLICIT_CONFIRM, ir, newSigner, sendCmp } from '../support/cmp-messages.js';
import { TestGateway, useGateway } from '../support/test-gateway.js';
import { expectInvariants, Released } from './invariants.js';

const ROUNDS = 10;
const generalInfo = [IMPLICIT_CONFIRM];
const first = useGateway();
const second = new TestGateway();
const instances = [first, second];
const released = new Released();

beforeAll(async () => {
  second.env = first.env;
  await second.start();
  return () => second.stop();
});

async function send(instance: TestGateway, message: Buffer) {
  const answer = await sendCmp(instance, message);
  released.add(message, answer.certificate);
  return answer;
}

const sendToBoth = (messages: Buffer[]) =>
  Promise.all(messages.map((message, index) => send(instances[index % 2], message)));
const fulfilled = (results) => results.filter(({ status }) => status === 'fulfilled').length;
const auditCount = async (action: string, target: string) =>
  (await first.sql('SELECT FROM audit WHERE action = $1 AND target = $2', [action, target])).length;

async function waitingRequest() {
  const message = await ir({ generalInfo });
  await send(first, message);
  const [{ id }] = await first.pending();
  return { message, id };
}

async function holder() {
  const signer = newSigner();
  const { certificate } = await send(
    first,
    await ir({ token: await first.token(), generalInfo }, { signer }),
  );
  return { signer, certificate, serial: formatSerial(certificate.serial) };
}

const revoke = (instance: TestGateway, serial: string) =>
  instance.get(Certificates).revoke('test', operatorOrigin('test'), { serial }, 'keyCompromise');

describe('two instances that race', () => {
  it('give one certificate for a one-time token', async () => {
    for (let round = 0; round < ROUNDS; round++) {
      const token = await first.token();
      const answers = await sendToBoth(
        await Promise.all(Array.from({ length: 8 }, () => ir({ token, generalInfo }))),
      );
      expect(answers.filter(({ certificate }) => certificate)).toHaveLength(1);
      expect(answers.filter(({ text }) => text?.includes('used up'))).toHaveLength(7);
    }
    await expectInvariants(first, released);
  });

  it('give one certificate for one message, however often it comes', async () => {
    const token = await first.token({ uses: 100 });
    for (let round = 0; round < ROUNDS; round++) {
      const answers = await sendToBoth(Array(8).fill(await ir({ token, generalInfo })));
      expect(new Set(answers.map(({ certificate }) => certificate.serial)).size).toBe(1);
    }
    await expectInvariants(first, released);
  });

  it('count one of two approvals', async () => {
    for (let round = 0; round < ROUNDS; round++) {
      const { message, id } = await waitingRequest();
      const results = await Promise.allSettled([first.approve(id, 'a'), second.approve(id, 'b')]);
      expect(fulfilled(results)).toBe(1);
      expect((await sendToBoth([message, message])).map(({ status }) => status)).toEqual([0, 0]);
    }
    await expectInvariants(first, released);
  });

  it('let either an approval or a rejection stand', async () => {
    for (let round = 0; round < ROUNDS; round++) {
      const { message, id } = await waitingRequest();
      // An approval reads more before it commits, so the rejection starts later from round to round.
      const rejectLater = async () => {
        for (let turn = 0; turn < round; turn++) await second.sql('SELECT 1');
        return second.get(Approvals).reject('b', id);
      };
      const results = await Promise.allSettled([first.approve(id, 'a'), rejectLater()]);
      // A rejection still counts between the approval and the signature.
      expect(fulfilled(results)).toBeGreaterThan(0);
      expect((await send(second, message)).status).toBe(results[1].status === 'fulfilled' ? 2 : 0);
    }
    await expectInvariants(first, released);
  });

  it('revoke a certificate once', async () => {
    for (let round = 0; round < ROUNDS; round++) {
      const { serial } = await holder();
      expect(fulfilled(await Promise.allSettled(instances.map((each) => revoke(each, serial))))).toBe(1);
      expect(await auditCount('certificate.revoked', serial)).toBe(1);
    }
    await expectInvariants(first, released);
  });

  it('never renew a certificate after its revocation', async () => {
    for (let round = 0; round < ROUNDS; round++) {
      const { signer, certificate, serial } = await holder();
      const kur = await cmpMessage('kur', der.sequence(await certReqMsg()), {
        ...{ signer, generalInfo },
        sender: 'CN=device',
        extraCerts: [certificate.der],
      });
      const revokeLater = async () => {
        for (let turn = 0; turn < 3 * round; turn++) await first.sql('SELECT 1');
        await revoke(first, serial);
      };
      const [answer] = await Promise.all([send(second, kur), revokeLater()]);
      const order = await first.sql(
        'SELECT action FROM audit WHERE action IN ($1, $2) AND (target = $3 OR actor = $4) ORDER BY id OFFSET 1',
        ['certificate.issued', 'certificate.revoked', serial, `certificate ${serial}`],
      );
      expect([answer.failures, order.map(({ action }) => action)]).toEqual(
        answer.certificate
          ? [[], ['certificate.issued', 'certificate.revoked']]
          : [['certRevoked', 'signerNotTrusted'], ['certificate.revoked']],
      );
    }
    await expectInvariants(first, released);
  });
});
