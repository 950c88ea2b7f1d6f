// What a CA never does, checked after every fault.
import { expect } from 'vitest';
import { Certificates, operatorOrigin } from '#enrollment/certificates/certificates.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { formatSerial } from '#pki/x509/serial.js';
import { AuditTrail } from '#store/audit-trail.js';
import type { TestGateway } from '../support/test-gateway.js';

/** The certificates that clients were given, by the request that got them. */
export class Released {
  readonly byRequest = new Map<Buffer, Certificate[]>();

  add(request: Buffer, certificate: Certificate | undefined) {
    if (certificate) this.byRequest.set(request, [...(this.byRequest.get(request) ?? []), certificate]);
  }

  get certificates() {
    return [...this.byRequest.values()].map(([first]) => first);
  }
}

/** Each of these finds the rows that break a rule. Every request in these tests has a key of its own. */
const VIOLATIONS = {
  'two certificates for one request': `
    SELECT key_identity FROM certificates WHERE profile IS NOT NULL GROUP BY 1 HAVING count(*) > 1`,
  'a certificate without its request': `
    SELECT serial FROM certificates c WHERE profile IS NOT NULL
    AND NOT EXISTS (SELECT FROM requests WHERE id = c.request_id AND certificate_id = c.id AND status = 'issued')`,
  'a certificate without exactly one audit record': `
    SELECT serial FROM certificates LEFT JOIN audit ON target = serial AND action = 'certificate.issued'
    WHERE profile IS NOT NULL GROUP BY serial
    HAVING count(audit.id) > 1
      OR count(audit.id) = 0 AND min(created_at) > ALL (SELECT at FROM audit WHERE action = 'audit.archived')`,
  'an audit record without its certificate': `
    SELECT target FROM audit WHERE action = 'certificate.issued' EXCEPT SELECT serial FROM certificates`,
  'a token whose count is not that of its requests': `
    SELECT reference FROM tokens t WHERE used > uses OR used <> (SELECT count(*) FROM requests
      WHERE credential = 'token:' || t.id AND kind NOT IN ('revocation', 'recovery') AND status <> 'refused')`,
};

/** It revokes every released certificate, to show that it can. */
export async function expectInvariants(gateway: TestGateway, released: Released) {
  await expect
    .poll(() => gateway.sql('SELECT description, last_error FROM deliveries'), { timeout: 30_000 })
    .toEqual([]);
  for (const [rule, query] of Object.entries(VIOLATIONS)) expect(await gateway.sql(query), rule).toEqual([]);

  for (const [first, ...repeats] of released.byRequest.values())
    for (const repeat of repeats) expect(repeat.der.equals(first.der), 'a repeat got another').toBe(true);

  const serials = [];
  for (const { serial: number, der } of released.certificates) {
    const serial = formatSerial(number);
    const stored = await gateway.certificate(serial);
    expect(stored.der.equals(der), `${serial} is stored as it was released`).toBe(true);
    if (stored.status !== 'revoked')
      await gateway.get(Certificates).revoke('test', operatorOrigin('test'), { serial }, 'superseded');
    serials.push(serial);
  }
  const crl = await gateway.crlText();
  expect(serials.filter((serial) => !crl.includes(serial.toUpperCase()))).toEqual([]);
  expect(await gateway.get(AuditTrail).verify()).toMatchObject({ intact: true });
}
