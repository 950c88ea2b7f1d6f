import pg from 'pg';
import { expect, it } from 'vitest';
import { DAY, SECOND } from '../../src/runtime/clock.js';
import { useGateway } from '../support/test-gateway.js';
import { addFailedDelivery, ApiClient, enroll, submit } from './support.js';

const gateway = useGateway({ ENROLLGATE_LOG_LEVEL: 'silent' });

async function scrape() {
  const text: string = await new ApiClient(gateway).get('/metrics');
  return Object.fromEntries(
    [...text.matchAll(/^enrollgate_(\S+) (\S+)$/gm)].map(([, name, value]) => [name, Number(value)]),
  );
}

it('counts requests and queues, and tells the time to expiry', async () => {
  await Promise.all([enroll(gateway), enroll(gateway), submit(gateway), addFailedDelivery(gateway)]);
  await gateway.post('/enroll', 'junk');
  await gateway.crlText();
  const metrics = await scrape();
  expect(metrics).toMatchObject({
    'requests_total{protocol="cmp",transport="http",outcome="done"}': 2,
    'requests_total{protocol="cmc",transport="http",outcome="pending"}': 1,
    'requests_total{protocol="unknown",transport="http",outcome="refused"}': 1,
    'request_duration_seconds_count{protocol="cmp",transport="http"}': 2,
    'open_requests{status="pending"}': 1,
    'open_requests{status="approved"}': 0,
    'deliveries{channel="retired",state="given-up"}': 1,
    database_up: 1,
  });
  const days = (name: string) => Math.round((metrics[name] * SECOND) / DAY);
  expect(days('crl_expiry_seconds{issuer="default",generation="1"}')).toBe(7);
  expect(days('ca_expiry_seconds{issuer="default"}')).toBe(20 * 365);
});

it('is still served when the database is away', async () => {
  const url = new URL(gateway.env.ENROLLGATE_DATABASE_URL);
  const name = url.pathname.slice(1);
  url.pathname = '/postgres';
  const client = new pg.Client(url.href);
  await client.connect();
  await client.query(`DROP DATABASE ${name} WITH (FORCE)`);
  await client.end();
  const metrics = await scrape();
  expect(metrics).toMatchObject({
    database_up: 0,
    'requests_total{protocol="cmp",transport="http",outcome="done"}': 2,
  });
  expect(Object.keys(metrics).join()).not.toContain('open_requests');
});
