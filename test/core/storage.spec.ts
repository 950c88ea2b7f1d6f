import { describe, expect, it } from 'vitest';
import { subjectIs } from '#enrollment/certificates/certificate-finder.js';
import { Database } from '#store/database.js';
import { TrustAnchorRow } from '#store/entities/policy.js';
import { RequestRow } from '#store/entities/requests.js';
import { insertRows, selectRows, updateRow } from '#store/rows.js';
import { ir, sendCmp } from '../support/cmp-messages.js';
import { useGateway } from '../support/test-gateway.js';

const gateway = useGateway();
const manager = () => gateway.get(Database).manager;

async function enroll(subject: string) {
  await sendCmp(gateway, ir({ token: await gateway.token() }, { subject }));
  return manager().findOneByOrFail(RequestRow, { subject, status: 'issued' });
}

describe('rows', () => {
  const AWKWARD = '"},{"id":null \\x00 \\ \n\t é 😀 $1';

  it('keep text, lists, JSON and times as they are', async () => {
    const row = {
      ...(await enroll('CN=rows')),
      subject: AWKWARD,
      approvers: [AWKWARD, '', 'NULL'],
      algorithms: [],
      replyTo: [AWKWARD, { nested: [1, null, false] }],
      details: { notes: [[AWKWARD, AWKWARD]] },
      opening: Buffer.of(),
      profile: null,
      updatedAt: new Date('2049-12-31T23:59:59.123Z'),
    };
    await updateRow(manager(), RequestRow, row);
    expect(await selectRows(manager(), RequestRow, 'WHERE id = $1', [row.id])).toEqual([row]);
  });

  it('keep lists of bytes', async () => {
    const everyByte = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
    const row = {
      name: 'bytes',
      certificates: [everyByte, Buffer.of()],
      crls: [],
      requiresCrls: false,
      createdAt: new Date(0),
    };
    await insertRows(manager(), TrustAnchorRow, [row]);
    expect(await selectRows(manager(), TrustAnchorRow, '')).toEqual([row]);
  });
});

describe('indexes of hashes', () => {
  it('let no two requests have one fingerprint', async () => {
    const [first, second] = [await enroll('CN=first'), await enroll('CN=second')];
    await expect(
      updateRow(manager(), RequestRow, { ...second, fingerprint: first.fingerprint }),
    ).rejects.toThrow('requests_unique_fingerprint');
  });

  it('tell apart two subjects that share a hash', async () => {
    const [{ twins }] = await gateway.sql(
      `SELECT array_agg(name) AS twins FROM generate_series(1, 400000) n, concat('CN=device-', n) name
       GROUP BY hashtext(name) HAVING count(*) = 2 LIMIT 1`,
    );
    for (const subject of twins) await enroll(subject);
    expect(await gateway.cliJson('certs', 'list', '--subject', twins[0])).toMatchObject([
      { subject: twins[0] },
    ]);
  });

  it('serve the search for a subject', async () => {
    const plan = await manager().transaction(async (inside) => {
      await inside.query('SET LOCAL enable_seqscan = off');
      return inside.query(`EXPLAIN SELECT FROM certificates WHERE ${subjectIs('$1')}`, ['CN=first']);
    });
    expect(JSON.stringify(plan)).toContain('certificates_by_subject');
  });
});
