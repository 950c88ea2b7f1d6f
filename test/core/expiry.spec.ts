import { TrustAnchors } from '#modules/ca-operations/trust-anchors.js';
import { readPkiFiles } from '#runtime/read-pki-files.js';
import { afterEach, beforeAll, describe, expect, it, vi } from 'vitest';
import { Certificates } from '#enrollment/certificates/certificates.js';
import { ExpiryWatch } from '#enrollment/expiry-watch.js';
import { LocalCas } from '#issuers/local-cas.js';
import { DAY, HOUR, SECOND } from '#runtime/clock.js';
import { Log } from '#runtime/log.js';
import { TlsFiles } from '#runtime/tls.js';
import { ApiClient, enroll } from '../admin/support.js';
import { TestGateway } from '../support/test-gateway.js';

const gateway = new TestGateway();
const { work } = gateway;
const [certificate, key] = [work.path('tls.pem'), work.path('tls.key')];

const selfSigned = (days: number, out: string, subject = '/CN=localhost') =>
  work.openssl(
    ...['req', '-x509', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-subj', subject],
    ...['-days', String(days), '-out', out, '-keyout', out === certificate ? key : work.fresh()],
  );

beforeAll(async () => {
  await selfSigned(200, certificate);
  gateway.env = {
    ENROLLGATE_TLS_CERTIFICATE: certificate,
    ENROLLGATE_TLS_KEY: key,
    ENROLLGATE_HTTPS_PORT: '0',
  };
  await gateway.start();
  return () => gateway.stop();
});
afterEach(() => void vi.restoreAllMocks());

/** What the log says of this name once so much time has passed. */
async function warningsAt(offset: number, name: string) {
  const warn = vi.spyOn(gateway.get(Log), 'warn').mockClear();
  gateway.clock.offset = offset;
  await gateway.get(ExpiryWatch).warn();
  return warn.mock.calls.filter(([, fields]) => fields?.name === name).map(([message]) => message);
}

async function daysLeft(sample: string) {
  const text: string = await new ApiClient(gateway).get('/metrics');
  const line = text.split('\n').find((candidate) => candidate.startsWith(`enrollgate_${sample} `));
  return line && Math.round((Number(line.split(' ')[1]) * SECOND) / DAY);
}

describe('a certificate that ends', () => {
  it('of TLS is warned of daily for thirty days, until the files are reloaded', async () => {
    const [name, sample] = [
      'tls.certificate',
      'certificate_expiry_seconds{kind="tls",name="tls.certificate"}',
    ];
    expect(await warningsAt(169 * DAY, name)).toEqual([]);
    expect(await warningsAt(171 * DAY, name)).toEqual(['a certificate ends in 29 days']);
    expect(await daysLeft(sample)).toBe(29);
    expect(await warningsAt(171 * DAY + HOUR, name)).toEqual([]);
    expect(await warningsAt(173 * DAY, name)).toEqual(['a certificate ends in 27 days']);
    expect(await warningsAt(201 * DAY, name)).toEqual(['a certificate has ended']);

    await selfSigned(400, certificate);
    await gateway.get(TlsFiles).reload();
    expect(await warningsAt(203 * DAY, name)).toEqual([]);
    expect(await daysLeft(sample)).toBe(197);
  });

  it('of an RA is warned of until a later one has the role', async () => {
    const enrollRa = async () => {
      const serial = await enroll(gateway, 'CN=ra');
      await gateway.get(Certificates).setRaProfiles('test', { serial }, ['default']);
      return serial;
    };
    gateway.clock.offset = 300 * DAY;
    const [serial, device] = [await enrollRa(), await enroll(gateway)];
    expect(await warningsAt(645 * DAY, serial)).toEqual(['a certificate ends in 20 days']);
    expect(await daysLeft(`certificate_expiry_seconds{kind="ra",name="${serial}"}`)).toBe(20);
    expect(await daysLeft(`certificate_expiry_seconds{kind="ra",name="${device}"}`)).toBeUndefined();
    await enrollRa();
    expect(await warningsAt(647 * DAY, serial)).toEqual([]);
  });

  it('of a CA is warned of for 400 days', async () => {
    await gateway.get(LocalCas).create('test', 'ten-years', { validity: 3650 * DAY });
    expect(await warningsAt((647 + 3249) * DAY, 'ten-years')).toEqual([]);
    expect(await warningsAt((647 + 3251) * DAY, 'ten-years')).toEqual(['a certificate ends in 399 days']);
    expect(await daysLeft('ca_expiry_seconds{issuer="ten-years"}')).toBe(399);
  });

  it('of a trust anchor is warned of until thirty days after', async () => {
    const path = work.fresh('pem');
    await selfSigned(4000, path, '/CN=Vendor');
    await gateway.get(TrustAnchors).add('test', 'vendor', await readPkiFiles([path]), 'optional');
    expect(await warningsAt(3990 * DAY, 'vendor')).toEqual(['a certificate ends in 10 days']);
    expect(await warningsAt(4029 * DAY, 'vendor')).toEqual(['a certificate has ended']);
    expect(await warningsAt(4031 * DAY, 'vendor')).toEqual([]);
  });
});
