import { X509Certificate } from 'node:crypto';
import { afterAll, beforeAll, beforeEach, expect, vi } from 'vitest';
import { readConnection, type ConnectionOptions } from '#modules/upstream/read-connection.js';
import { Upstreams } from '#modules/upstream/upstreams.js';
import { PATIENCE } from '../support/mail.js';
import { useGateway, type TestGateway } from '../support/test-gateway.js';
import { Link } from './link.js';

/** An upstream issuer, and a profile of the same name. Returns the warnings. */
export async function addUpstream(gateway: TestGateway, name: string, options: ConnectionOptions) {
  const warnings = await gateway.get(Upstreams).add('test', name, await readConnection(options, new Date()));
  await gateway.profile({ name, issuer: name });
  return warnings;
}

/** Waits for a check to pass, and meanwhile cuts short the queue's pauses between attempts. */
export function eventually<Value>(
  gateway: TestGateway,
  check: () => Promise<Value> | Value,
  timeout = 30_000,
) {
  const hurry = `UPDATE deliveries SET due_at = created_at WHERE id IN (
    SELECT id FROM deliveries WHERE channel <> 'upstream-deadlines' AND due_at > created_at FOR UPDATE SKIP LOCKED)`;
  return vi.waitFor(() => gateway.sql(hurry).then(check), { timeout, interval: 100 });
}

export const queued = (gateway: TestGateway, channel: string) =>
  gateway.sql(
    'SELECT attempts, last_error AS error, due_at IS NULL AS "givenUp" FROM deliveries WHERE channel = $1',
    [channel],
  );

export const drained = (gateway: TestGateway, channel: string, timeout?: number) =>
  eventually(gateway, async () => expect(await queued(gateway, channel)).toEqual([]), timeout);

/** Removes deliveries between two attempts, so that nothing of them is still on its way afterwards. */
export function discard(gateway: TestGateway, where: string, parameters: unknown[] = []) {
  return vi.waitFor(async () => {
    await gateway.sql(`DELETE FROM deliveries WHERE (${where}) AND leased_until IS NULL`, parameters);
    expect(await gateway.sql(`SELECT description FROM deliveries WHERE ${where}`, parameters)).toEqual([]);
  }, PATIENCE);
}

export async function requestOf(gateway: TestGateway, name: string) {
  const [row] = await gateway.sql(
    'SELECT id, status, message FROM requests WHERE subject = $1 ORDER BY id DESC',
    [`CN=${name}`],
  );
  return row;
}

/** A PKCS#10 request that a token covers. `send` can be repeated, and gives a certificate or the bytes of a status. */
export async function newClient(gateway: TestGateway, profile: string, name: string, key?: string) {
  const { work } = gateway;
  const csr = await work.csr({ name, key, password: (await gateway.token({ profile })).secret });
  async function send(through = gateway) {
    const { body, type } = await through.post('/cmc', csr.pem);
    if (!type?.includes('certs-only')) return { text: body.toString(), body };
    const printed = await work.openssl('pkcs7', '-inform', 'DER', '-in', work.write(body), '-print_certs');
    const x509 = new X509Certificate(printed);
    return { x509, cert: work.write(x509.toString()), key: csr.key, serial: x509.serialNumber.toLowerCase() };
  }
  return { send };
}

/** A gateway whose issuer and profile `corp` lead, under a MAC, to a second gateway as the CA. */
export function useUpstream() {
  const ca = useGateway();
  const ra = useGateway();
  const link = new Link(() => `${ca.url}/cmp`);
  const token = { ref: 'gateway', secret: 'the secret of the RA' };
  beforeAll(async () => {
    await link.open();
    await ca.token({ reference: token.ref, secret: token.secret, ra: ['default'], uses: 1000 });
    expect(await addUpstream(ra, 'corp', { url: link.url, trust: await ca.caFile(), ...token })).toEqual([]);
  });
  beforeEach(async () => {
    link.reset();
    await drained(ra, 'upstream');
    link.reset();
  });
  afterAll(() => link.close());
  const expectStatus = (
    gateway: TestGateway,
    serial: string,
    status: string,
    revocationReason: string | null = null,
  ) =>
    eventually(ra, async () =>
      expect(await gateway.certificate(serial)).toMatchObject({ status, revocationReason }),
    );
  const issuedTo = (name: string) =>
    ca.sql('SELECT serial, status FROM certificates WHERE subject = $1', [`CN=${name}`]);
  async function enroll(name: string) {
    const holder = await (await newClient(ra, 'corp', name)).send();
    expect(holder.text).toBeUndefined();
    await expectStatus(ca, holder.serial, 'active');
    return holder;
  }
  return { ca, ra, link, token, expectStatus, issuedTo, enroll };
}
