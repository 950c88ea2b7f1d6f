import { beforeAll, describe, expect, it } from 'vitest';
import { Scheduler } from '#runtime/scheduler.js';
import { AuditTrail } from '#store/audit-trail.js';
import { ir, sendCmp } from '../support/cmp-messages.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const verify = () => gateway.get(AuditTrail).verify();

// A record written in the background would be lost when a test puts the tables back.
beforeAll(() => gateway.get(Scheduler).stop());

describe('the audit trail', () => {
  it('records who got what, and the database holds no secret in the clear', async () => {
    const token = await gateway.token({ reference: 'audited', secret: 'a-very-secret-secret' });
    await sendCmp(gateway, ir({ token }));
    expect(await gateway.get(AuditTrail).list({ action: 'certificate.issued' })).toMatchObject([
      {
        actor: 'token audited',
        details: { subject: 'CN=device', protocol: 'cmp', transport: 'http', peer: '127.0.0.1' },
      },
    ]);
    let dump = '';
    for (const { tablename } of await gateway.sql(
      `SELECT tablename FROM pg_tables WHERE schemaname = 'public'`,
    )) {
      dump += JSON.stringify(await gateway.sql(`SELECT t::text FROM ${tablename} t`));
    }
    expect(dump).toContain('audited');
    const pkcs8OfP256 = '020100301306072a8648ce3d0201';
    for (const secret of [token.secret, Buffer.from(token.secret).toString('hex'), pkcs8OfP256])
      expect(dump).not.toContain(secret);
  });

  it.each([
    ['an edited record', `UPDATE audit SET details = '{}' WHERE id = 4`, 4],
    ['a changed time', `UPDATE audit SET at = at + interval '1 second' WHERE id = 2`, 2],
    ['a deleted record', 'DELETE FROM audit WHERE id = 5', 5],
    [
      'two swapped records',
      'UPDATE audit SET id = -id WHERE id IN (6, 7); UPDATE audit SET id = 13 + id WHERE id < 0',
      6,
    ],
    ['a cut-off end', 'DELETE FROM audit WHERE id > 8', 9],
    [
      'a cut-off end with a matching head',
      'DELETE FROM audit WHERE id > 8; UPDATE audit_head SET sequence = 8, mac = (SELECT mac FROM audit WHERE id = 8)',
      9,
    ],
  ])('shows %s, and names the place', async (_, tampering, record) => {
    expect(await verify()).toMatchObject({ intact: true });
    await gateway.sql('CREATE TABLE kept AS TABLE audit; CREATE TABLE kept_head AS TABLE audit_head');
    await gateway.sql(tampering);
    expect(await verify()).toMatchObject({ intact: false, record });
    await gateway.sql(
      'TRUNCATE audit, audit_head; INSERT INTO audit TABLE kept; INSERT INTO audit_head TABLE kept_head; DROP TABLE kept, kept_head',
    );
  });
});
