import { describe, expect, it } from 'vitest';
import { Certificates, operatorOrigin } from '#enrollment/certificates/certificates.js';
import { LocalCas } from '#issuers/local-cas.js';
import { decodeCrl } from '#pki/x509/crl.js';
import { DAY } from '#runtime/clock.js';
import { OpenSslCmp } from '../support/openssl-cmp.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const { work } = gateway;
const client = new OpenSslCmp(gateway);
const crl = async () => decodeCrl((await gateway.request('/ca/default.crl')).body);
const storedNumber = async () =>
  BigInt(
    (await gateway.sql(`SELECT number FROM crls JOIN issuer_keys ON id = key_id WHERE issuer = 'default'`))[0]
      .number,
  );
const revoke = (holder, reason) =>
  gateway.get(Certificates).revoke('test', operatorOrigin('test'), holder, reason);

describe('the local CA', () => {
  it.each(['default', 'legacy'])('%s starts with an empty CRL of version 2', async (issuer) => {
    expect(await gateway.crlText(issuer)).toMatch(
      /Version 2[^]*Authority Key Identifier[^]*CRL Number: \n\s*1\n\s*No Revoked Certificates/,
    );
  });

  it('gives certificates a random serial number, key identifiers and addresses that work', async () => {
    const holder = await client.enroll();
    expect(holder.serial).toMatch(/^[4-7][0-9a-f]{31}$/);
    const text = await work.openssl('x509', '-in', holder.cert, '-noout', '-text');
    expect(text).toMatch(/CA:FALSE[^]*Subject Key Identifier[^]*Authority Key Identifier/);
    const ca = await fetch(/CA Issuers - URI:(\S+)/.exec(text)[1]);
    expect(Buffer.from(await ca.arrayBuffer())).toEqual((await gateway.request('/ca/default.crt')).body);
    expect(
      await work.openssl(
        'verify',
        '-x509_strict',
        '-crl_check',
        '-crl_download',
        '-CAfile',
        await gateway.caFile(),
        holder.cert,
      ),
    ).toContain('OK');
  });

  it('shows the OOBCertHash of its root', async () => {
    const { oobCertHash, pem } = await gateway.cliJson('issuers', 'show', 'legacy');
    const sha1 = (
      await work.openssl('x509', '-in', work.write(pem), '-noout', '-fingerprint', '-sha1')
    ).replace(/.*=|[:\n]/g, '');
    expect(oobCertHash.toUpperCase()).toMatch(new RegExp(`031500${sha1}$`));
    const parsed = await work.openssl(
      'asn1parse',
      '-inform',
      'DER',
      '-in',
      work.write(Buffer.from(oobCertHash, 'hex')),
    );
    expect(parsed).toMatch(
      /cont \[ 0 \][^]*:sha1[^]*cont \[ 1 \][^]*Enrollgate legacy CA[^]*INTEGER[^]*BIT STRING/,
    );
  });

  it('ends a certificate no later than its own', async () => {
    await gateway.get(LocalCas).create('test', 'brief', { validity: 3 * DAY });
    await gateway.profile({ name: 'brief', issuer: 'brief' });
    const { x509 } = await new OpenSslCmp(gateway, { issuer: 'brief' }).enroll('device', {
      profile: 'brief',
    });
    expect(new Date(x509.validTo)).toEqual(
      new Date((await gateway.cliJson('issuers', 'show', 'brief')).notAfter),
    );
  });

  it('issues a CRL with the next number after a revocation, without being asked', async () => {
    const holder = await client.enroll();
    const before = await storedNumber();
    await revoke(holder, 'affiliationChanged');
    await expect.poll(storedNumber, { timeout: 20_000 }).toBe(before + 1n);
    expect((await crl()).entries).toMatchObject([
      { serial: BigInt(`0x${holder.serial}`), reason: 'affiliationChanged' },
    ]);
  });

  it('renews the CRL before nextUpdate, and drops an entry one CRL after its certificate expired', async () => {
    const first = await crl();
    gateway.clock.offset = 4 * DAY;
    await expect.poll(storedNumber, { timeout: 20_000 }).toBe(first.number + 1n);
    expect((await crl()).thisUpdate < first.nextUpdate).toBe(true);
    gateway.clock.offset = 400 * DAY;
    expect((await crl()).entries).toHaveLength(1);
    gateway.clock.offset = 404 * DAY;
    expect((await crl()).entries).toHaveLength(0);
  });
});
