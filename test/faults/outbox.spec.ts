import { afterAll, beforeAll, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { Deliveries1797600000007 } from '#migrations/1797600000007-deliveries.js';
import { FailedDeliveries } from '#modules/admin/deliveries.js';
import { DAY, HOUR } from '#runtime/clock.js';
import { newId } from '#runtime/ids.js';
import { Database } from '#store/database.js';
import type { Channel } from '#store/outbox-batch.js';
import { Outbox, Undeliverable } from '#store/outbox.js';
import { PATIENCE } from '../support/mail.js';
import { TestGateway } from '../support/test-gateway.js';
import { expectInvariants, Released } from './invariants.js';

/** Payloads are `LANE/NAME`. */
const PARCELS: Channel<string> = {
  name: 'parcels',
  describe: (parcel) => parcel,
  lane: (parcel) => parcel.split('/')[0],
  carriesRevocation: (parcel) => parcel.endsWith('revocation'),
};

const gateway = new TestGateway();
let begun: string[];
let deliver: (parcel: string) => Promise<void> | void;

async function start(instance: TestGateway) {
  const handler = async (parcel: string) => {
    begun.push(parcel);
    await deliver(parcel);
  };
  (await instance.open()).get(Outbox).handle(PARCELS, handler, { atOnce: 64, perLane: 1 });
  return instance.start();
}

const queue = (...parcels: string[]) =>
  gateway.get(Outbox).write(gateway.get(Database).manager, (batch) => {
    const now = gateway.clock.now().getTime();
    parcels.forEach((parcel, index) => batch.enqueue(PARCELS, parcel, new Date(now - 1000 + index)));
  });
const owed = () =>
  gateway.sql(`SELECT id, description, attempts, due_at IS NULL AS "givenUp" FROM deliveries ORDER BY 2`);
const until = (check: () => unknown) => vi.waitFor(check, { ...PATIENCE, timeout: 120_000 });
const drained = () => until(async () => expect(await owed()).toEqual([]));

function failWith(error: Error) {
  deliver = () => Promise.reject(error);
}

function hang(isHung: (parcel: string) => boolean) {
  let release!: () => void;
  const released = new Promise<void>((resolve) => (release = resolve));
  deliver = (parcel) => (isHung(parcel) ? released : undefined);
  // Or what waited behind it would begin in the next test.
  onTestFinished(async () => {
    release();
    await drained();
  });
  return release;
}

beforeAll(() => start(gateway));
afterAll(() => gateway.stop());
beforeEach(async () => {
  await gateway.sql('DELETE FROM deliveries');
  begun = [];
});

describe('giving up', () => {
  it.each(['offset', 'error'] as const)('does not follow from days without a try (%s)', async (kind) => {
    onTestFinished(() => void (gateway.clock.error = 0));
    failWith(new Error('down'));
    await queue('a/notice');
    await gateway.stop();
    gateway.clock[kind] += 6 * DAY;
    await start(gateway);
    const [{ attempts }] = await owed();
    await until(async () => expect((await owed())[0].attempts).toBeGreaterThan(attempts + 1));
    deliver = () => undefined;
    await drained();
    await expectInvariants(gateway, new Released());
  });

  it('follows from five days of pauses, but never for a revocation', async () => {
    // Each pause is over by the time the next delivery has been tried.
    deliver = () => {
      gateway.clock.offset += HOUR;
      throw new Error('down');
    };
    await queue('a/notice', 'a/revocation');
    await until(async () => {
      const [notice, revocation] = await owed();
      gateway.clock.offset += HOUR;
      // Twelve pauses that double, and 119 of an hour.
      expect(notice).toMatchObject({ givenUp: true, attempts: 132 });
      expect(revocation.attempts).toBeGreaterThan(135);
    });
  });

  it('follows at once from a final refusal, but never for a revocation', async () => {
    failWith(new Undeliverable('no'));
    await queue('a/notice', 'a/revocation');
    await until(async () =>
      expect(await owed()).toMatchObject([
        { givenUp: true, attempts: 1 },
        { givenUp: false, attempts: expect.toSatisfy((count) => count >= 2) },
      ]),
    );
  });

  it('is undone for the revocations that an earlier release gave up', async () => {
    const revocations = [
      ['withdrawals', 'revoke what corp may have issued for the rejected request 1'],
      ['upstream', 'certificate.revoked 1'],
      ['ldap', 'certificate.revoked 2'],
      ['ldap', 'crl.issued 3'],
      ['announcement-deliveries', 'announce crl.issued 4 to file:///crls'],
    ];
    const others = [
      ['upstream', 'certificate.released 1'],
      ['revocation-announcements', 'certificate.revoked 5'],
      ['mail-out', 'crl.issued 6'],
    ];
    const runner = gateway.get(Database).source.createQueryRunner();
    onTestFinished(() => runner.rollbackTransaction().then(() => runner.release()));
    await runner.startTransaction();
    await runner.query(`ALTER TABLE deliveries DROP lane, DROP seconds_tried, DROP leased_until;
      ALTER TABLE upstream_certificates DROP leased_until`);
    for (const row of [...revocations, ...others])
      await runner.query(
        `INSERT INTO deliveries VALUES (gen_random_uuid(), $1, $2, '', 1, NULL, 'down', now())`,
        row,
      );
    await new Deliveries1797600000007().up(runner);
    const due = await runner.query('SELECT channel, description FROM deliveries WHERE due_at IS NOT NULL');
    expect(due.map(Object.values).sort()).toEqual(revocations.sort());
  });
});

describe('deliveries retry --all', () => {
  it('takes up all that failed, and gives them their five days anew', async () => {
    failWith(new Undeliverable('no'));
    await queue('a/1', 'a/2');
    await until(async () => expect(await owed()).toMatchObject([{ givenUp: true }, { givenUp: true }]));
    expect(await gateway.cliJson('deliveries', 'list')).toMatchObject([{ dueAt: null }, { dueAt: null }]);
    await gateway.sql('UPDATE deliveries SET seconds_tried = $1', [(6 * DAY) / 1000]);
    deliver = (parcel) =>
      begun.filter((one) => one === parcel).length > 2 ? undefined : Promise.reject(new Error('down'));
    expect(await gateway.cliJson('deliveries', 'retry', '--all')).toEqual({ retried: 2 });
    await drained();
    expect(await gateway.sql(`SELECT target, details FROM audit WHERE action = 'delivery.retried'`)).toEqual([
      { target: 'all', details: '{"count":2}' },
    ]);
  });

  it.each([[[]], [['--all', 'an-id']]])('is refused with %j', async (args) => {
    expect(await gateway.cli('deliveries', 'retry', ...args)).toMatchObject({
      code: 1,
      output: expect.stringContaining('either the id of a delivery or --all'),
    });
  });
});

describe('deliveries drop', () => {
  const drop = (id: string) => gateway.get(FailedDeliveries).drop('test', id);

  it('settles one that a restore holds back', async () => {
    const id = newId();
    await gateway.sql(
      `INSERT INTO deliveries VALUES ($1, 'upstream', 'damaged', '', 0, NULL, 'held', now())`,
      [id],
    );
    await gateway.sql(`INSERT INTO unsettled VALUES ($1, 'held-back')`, [id]);
    expect(await gateway.cliJson('deliveries', 'drop', id)).toMatchObject({ id, description: 'damaged' });
    expect([await owed(), await gateway.sql('SELECT FROM unsettled')]).toEqual([[], []]);
  });

  it('leaves alone what is unknown, is being tried or has not failed', async () => {
    hang(() => true);
    await queue('a/1', 'a/2');
    await until(() => expect(begun).toEqual(['a/1']));
    const [tried, waiting] = await owed();
    await expect(drop('an-id')).rejects.toThrow('no delivery');
    await expect(drop(tried.id)).rejects.toThrow('being tried');
    await expect(drop(waiting.id)).rejects.toThrow('has not failed');
    expect(await owed()).toHaveLength(2);
  });
});

describe('a slow delivery', () => {
  it('holds up only its own lane, which keeps its order', async () => {
    const release = hang((parcel) => parcel === 'a/1');
    await queue('a/1', 'a/2', 'a/3', 'b/1', 'b/2');
    await until(() => expect(begun).toEqual(['a/1', 'b/1', 'b/2']));
    release();
    await drained();
    expect(begun.slice(3)).toEqual(['a/2', 'a/3']);
  });

  it('takes up no database connection, however many there are', async () => {
    hang((parcel) => parcel.endsWith('slow'));
    await queue(...Array.from({ length: 25 }, (_, lane) => `${lane}/slow`), 'last/quick');
    await until(() => expect(begun).toContain('last/quick'));
    expect((await gateway.token()).secret).toBeDefined();
  });

  it('is left alone by a second instance and by an operator, for longer than one lease', async () => {
    const other = await start(new TestGateway(gateway.env));
    onTestFinished(() => other.stop());
    other.clock.offset = gateway.clock.offset;
    const release = hang(() => true);
    await queue('a/1');
    const lease = async () => (await gateway.sql('SELECT leased_until FROM deliveries'))[0].leased_until;
    const first = await vi.waitUntil(lease, PATIENCE);
    await until(() => expect(Date.now()).toBeGreaterThan(first.getTime() + 1000));
    await expect(gateway.get(FailedDeliveries).retry('test', (await owed())[0].id)).rejects.toThrow(
      'being tried',
    );
    release();
    await drained();
    expect(begun).toEqual(['a/1']);
  });

  it.each(['-1 second', '2 years'])(
    'is taken over from a dead instance whose lease ends in %s',
    async (end) => {
      deliver = () => undefined;
      await gateway.get(Database).manager.transaction(async (manager) => {
        await gateway.get(Outbox).write(manager, (batch) => batch.enqueue(PARCELS, 'a/1'));
        await manager.query('UPDATE deliveries SET leased_until = now() + $1::interval', [end]);
      });
      await drained();
      expect(begun).toEqual(['a/1']);
    },
  );
});
