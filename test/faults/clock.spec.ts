import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Deadlines } from '#enrollment/deadlines.js';
import { KeyUpdates } from '#modules/ca-operations/key-updates.js';
import { readCertificate } from '#pki/x509/certificate.js';
import { decodeCrl } from '#pki/x509/crl.js';
import { formatSerial } from '#pki/x509/serial.js';
import { DAY, HOUR, MINUTE } from '#runtime/clock.js';
import { Log } from '#runtime/log.js';
import { Scheduler } from '#runtime/scheduler.js';
import { ClockWatch } from '#store/clock-watch.js';
import { Database } from '#store/database.js';
import { Ledger } from '#store/ledger.js';
import { Outbox } from '#store/outbox.js';
import { ApiClient, ConsoleClient, createOperator, submit } from '../admin/support.js';
import { IMPLICIT_CONFIRM, ir, sendCmp } from '../support/cmp-messages.js';
import { PATIENCE } from '../support/mail.js';
import { setStatus } from '../support/status.js';
import { TestGateway } from '../support/test-gateway.js';
import { openInstallation } from './installation.js';
import { expectInvariants, Released } from './invariants.js';

const TWO_YEARS = 730 * DAY;

class Site extends TestGateway {
  readonly released = new Released();
  private readonly warn = vi.spyOn(Log.prototype, 'warn');

  static async started(env = {}, error = 0) {
    const site = new Site(env);
    onTestFinished(() => site.stop().finally(() => site.warn.mockRestore()));
    site.clock.error = error;
    await site.start();
    await expect.poll(() => site.sql('SELECT FROM gateway_credentials'), PATIENCE).toHaveLength(2);
    return site;
  }

  async restartWith(error: number) {
    await this.stop();
    this.clock.error = error;
    await this.start();
  }

  warnings(text: string) {
    return this.warn.mock.calls.filter(([message]) => message.includes(text));
  }

  async enroll({ confirms = true } = {}) {
    const message = await ir({ token: await this.token(), generalInfo: confirms ? [IMPLICIT_CONFIRM] : [] });
    const answer = await sendCmp(this, message);
    this.released.add(message, answer.certificate);
    return { ...answer, serial: answer.certificate && formatSerial(answer.certificate.serial) };
  }

  async crl() {
    return decodeCrl((await this.request('/ca/default.crl')).body);
  }

  async listed() {
    return (await this.crl()).entries.map(({ serial }) => formatSerial(serial));
  }

  async statuses(serial: string, requestId: string) {
    await this.get(Deadlines).enforce();
    const [request] = await this.sql('SELECT status FROM requests WHERE id = $1', [requestId]);
    return [(await this.certificate(serial)).status, request.status];
  }

  async jumpMetric() {
    const text = await new ApiClient(this).get('/metrics');
    return Math.round((Number(/^enrollgate_clock_jump_seconds (\S+)/m.exec(text)![1]) * 1000) / DAY);
  }
}

const expectPast = (time: Date) => expect(time.getTime()).toBeLessThanOrEqual(Date.now());

describe.each([
  ['two years ahead, across a restart', TWO_YEARS, true],
  ['five days ahead, across a restart', 5 * DAY, true],
  ['two years ahead, while the gateway runs', TWO_YEARS, false],
])('a clock that is %s', (_, error, restarts) => {
  const setClock = async (site: Site, to: number) =>
    restarts ? await site.restartWith(to) : void (site.clock.error = to);

  it('is warned of, undoes nothing, and leaves nothing in the future once it is right', async () => {
    const site = await Site.started();
    const [{ serial: early }, { serial: late }] = [await site.enroll(), await site.enroll()];
    const { serial: unconfirmed } = await site.enroll({ confirms: false });
    const pending = await submit(site);
    await setStatus(site, early, 'superseded');
    await site.crl();

    await setClock(site, error);
    expect(await site.statuses(unconfirmed, pending)).toEqual(['unconfirmed', 'pending']);
    expect(site.warnings(`jumped ahead by ${error / DAY} days`)).toHaveLength(1);
    expect(await site.jumpMetric()).toBe(error / DAY);
    await site.crl();
    await setStatus(site, late, 'keyCompromise');
    const wrong = await site.crl();
    expect((await site.listed()).sort()).toEqual([early, late].sort());
    const misdated = await site.enroll();

    await setClock(site, 0);
    const crl = await site.crl();
    expect(crl.number).toBeGreaterThan(wrong.number);
    expect((await site.listed()).sort()).toEqual([early, late].sort());
    for (const time of [crl.thisUpdate, ...crl.entries.map(({ revokedAt }) => revokedAt)]) expectPast(time);
    const refusal = await sendCmp(site, ir({ token: { ref: 'nobody', secret: 'wrong' } }));
    expectPast(readCertificate(refusal.envelope.extraCerts[0]).notBefore);
    site.clock.offset = MINUTE;
    await setStatus(site, misdated.serial, 'superseded');
    expect((await site.crl()).entries).toEqual(expect.arrayContaining(crl.entries));
    expect(await site.statuses(unconfirmed, pending)).toEqual(['unconfirmed', 'pending']);
    expect(site.warnings(`gone back by ${error / DAY} days`)).toHaveLength(1);
    expect(site.warnings('not valid yet')).toMatchObject([
      [expect.any(String), { first: [misdated.serial] }],
    ]);
    expect(await site.jumpMetric()).toBe(0);
    expect(await site.sql(`SELECT FROM audit WHERE action = 'clock.jumped'`)).toHaveLength(2);
    await expectInvariants(site, site.released);
  });
});

describe('a wrong time is not taken for certain', () => {
  it('where the clock is set right while it is being compared', async () => {
    const gateway = await openInstallation();
    const watch = gateway.get(ClockWatch);
    gateway.clock.error = TWO_YEARS;
    const asked = watch.time();
    gateway.clock.error = 0;
    expectPast((await asked).certain);
  });

  it('where the clock jumps while the last reading is being stored', async () => {
    const gateway = await openInstallation();
    const [watch, { manager }] = [gateway.get(ClockWatch), gateway.get(Database)];
    gateway.clock.offset = 2 * MINUTE;
    const { earlier, asked } = await manager.transaction(async (inside) => {
      await inside.query('SELECT FROM clock FOR UPDATE');
      const earlier = watch.time();
      const waiting = `SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'`;
      await expect.poll(() => gateway.sql(waiting), PATIENCE).toHaveLength(1);
      gateway.clock.error = TWO_YEARS;
      return { earlier, asked: watch.time() };
    });
    for (const { certain } of await Promise.all([earlier, asked]))
      expect(certain.getTime()).toBeLessThan(Date.now() + HOUR);
  });
});

describe('a jump that was no error', () => {
  it('holds up no wait that is measured after it, and is believed after a day', async () => {
    const site = await Site.started();
    const { serial: before } = await site.enroll({ confirms: false });
    const pending = await submit(site);
    await site.restartWith(40 * DAY);
    const { serial: after } = await site.enroll({ confirms: false });
    expect(await site.statuses(before, pending)).toEqual(['unconfirmed', 'pending']);

    site.clock.offset = HOUR;
    expect(await site.statuses(before, pending)).toEqual(['revoked', 'pending']);
    expect((await site.certificate(after)).status).toBe('revoked');
    site.clock.offset = 25 * HOUR;
    expect(await site.statuses(before, pending)).toEqual(['revoked', 'refused']);
    await expectInvariants(site, site.released);
  });
});

describe('a clock that is set right after it was believed', () => {
  it('brings back the entries that had left the CRL', async () => {
    const site = await Site.started();
    const { serial } = await site.enroll();
    await setStatus(site, serial, 'keyCompromise');
    await site.restartWith(TWO_YEARS);
    for (const days of [4, 8]) {
      site.clock.offset = days * DAY;
      await site.crl();
    }
    expect(await site.listed()).toEqual([]);
    site.clock.error = -site.clock.offset;
    expect(await site.listed()).toEqual([serial]);
    await expectInvariants(site, site.released);
  });

  it('brings them back also where a CRL is being made at that moment', async () => {
    const site = await Site.started();
    const { serial } = await site.enroll();
    await setStatus(site, serial, 'keyCompromise');
    await site.restartWith(TWO_YEARS);
    await site.get(Scheduler).stop();
    site.clock.offset = 4 * DAY;
    await site.crl();
    site.clock.offset = 8 * DAY;
    const watch = site.get(ClockWatch);
    const believed = await watch.time();
    vi.spyOn(watch, 'time').mockImplementationOnce(() => {
      site.clock.error = -site.clock.offset;
      return Promise.resolve(believed);
    });
    const { thisUpdate, entries } = await site.crl();
    expectPast(thisUpdate);
    expect(entries.map((entry) => formatSerial(entry.serial))).toEqual([serial]);
    await site.restartWith(site.clock.error); // For the background work.
    await expectInvariants(site, site.released);
  });

  it('is doubted again when it repeats its error', async () => {
    const site = await Site.started();
    site.clock.error = TWO_YEARS;
    await site.crl();
    site.clock.offset = 2 * DAY;
    await site.get(Deadlines).enforce();
    await site.restartWith(-2 * DAY);
    const [{ serial }, pending] = [await site.enroll({ confirms: false }), await submit(site)];
    await site.restartWith(TWO_YEARS);
    expect(await site.statuses(serial, pending)).toEqual(['unconfirmed', 'pending']);
    expect(site.warnings('jumped ahead')).toHaveLength(2);
    await site.restartWith(-2 * DAY);
    await expectInvariants(site, site.released);
  });

  it('ends the sessions, throttles and refusals of the wrong time, and names its tokens', async () => {
    const site = await Site.started({ ENROLLGATE_LIMITS_FAILED_AUTHENTICATIONS: '1' });
    const operator = await createOperator(site, 'admin', 'admin');
    const { secret } = await site.token();
    const { pem } = await site.work.csr({ password: secret });
    site.clock.error = TWO_YEARS;
    await expect.poll(() => site.warnings('jumped ahead'), PATIENCE).toHaveLength(1);
    const browser = new ConsoleClient(site);
    await browser.logIn(operator);
    expect((await browser.get('/certificates')).status).toBe(200);
    await site.token({ reference: 'misdated' });
    expect((await site.post('/enroll', pem)).body.toString()).toContain('expired');
    await sendCmp(site, ir({ token: { ref: 'nobody', secret: 'wrong' } }));

    site.clock.error = 0;
    site.clock.offset = 2 * MINUTE;
    expect((await browser.get('/certificates')).location).toContain('/login');
    await site.post('/enroll', pem);
    expect(await site.sql(`SELECT subject FROM requests WHERE status = 'issued'`)).toEqual([
      { subject: 'CN=device' },
    ]);
    await expect
      .poll(() => site.warnings('tokens'), PATIENCE)
      .toMatchObject([[expect.any(String), { first: ['misdated'] }]]);
    await expectInvariants(site, site.released);
  });

  it('delivers what a command has queued by the wrong time', async () => {
    const channel = { name: 'test', describe: String };
    const [site, delivered] = [await Site.started(), vi.fn(() => Promise.resolve())];
    await site.stop();
    site.clock.error = TWO_YEARS;
    await site.open();
    await site.get(Ledger).write(({ outbox }) => outbox.enqueue(channel, 'owed'));
    expect(site.warnings('jumped ahead')).toHaveLength(1);
    await site.stop();

    site.clock.error = 0;
    await site.open();
    site.get(Outbox).handle(channel, delivered);
    await site.start();
    await expectInvariants(site, site.released);
    expect(delivered).toHaveBeenCalledOnce();
  });
});

describe('a CA that is not valid yet', () => {
  it('issues nothing and takes no token while the clock is behind', async () => {
    const site = await Site.started();
    const pending = await submit(site);
    const message = await ir({ token: await site.token(), generalInfo: [IMPLICIT_CONFIRM] });
    const crl = await site.crl();
    await site.restartWith(-20 * 365 * DAY);
    expect((await site.crl()).number).toBe(crl.number);
    expect((await site.request('/readyz')).status).toBe(503);
    expect(site.warnings('gone back')).toHaveLength(1);
    expect((await sendCmp(site, message)).failures).toEqual(['systemUnavail']);

    await site.restartWith(0);
    const { certificate } = await sendCmp(site, message);
    site.released.add(message, certificate);
    expect(await site.statuses(formatSerial(certificate.serial), pending)).toEqual(['active', 'pending']);
    expect((await site.crl()).nextUpdate.getTime()).toBeGreaterThan(Date.now());
    await expectInvariants(site, site.released);
  });

  it('is named where the first start made it too late, and a new key mends it', async () => {
    const site = await Site.started({}, 5 * DAY);
    await site.restartWith(0);
    await expect
      .poll(() => site.warnings('a certificate is not valid yet').map(([, { name }]) => name), PATIENCE)
      .toEqual(['default', 'legacy']);
    expect((await site.enroll()).failures).toEqual(['systemUnavail']);

    await site.get(KeyUpdates).rekey('test', 'default');
    expectPast((await site.enroll()).certificate.notBefore);
    await expectInvariants(site, site.released);
  });
});
