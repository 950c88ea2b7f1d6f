import { Injectable } from '@nestjs/common';
import { changeStatus } from '../../src/enrollment/certificates/certificate-states.js';
import type { CaKey } from '../../src/issuers/issuer.js';
import { decodeCrl, type CrlEntry } from '../../src/pki/crl.js';
import type { RevocationReason } from '../../src/pki/revocation-reason.js';
import { formatSerial } from '../../src/pki/serial.js';
import { Database } from '../../src/store/database.js';
import { CertificateRow } from '../../src/store/entities/certificates.js';
import { CrlRow } from '../../src/store/entities/issuers.js';
import { UpstreamCertificateRow } from '../../src/store/entities/upstream.js';
import { Ledger, type Change } from '../../src/store/ledger.js';
import { selectRows } from '../../src/store/rows.js';
import { ensureRecord } from './upstream-records.js';

/** Those that may differ from the CRL. `$2` holds the serial numbers on it, and `$3` those that it has on hold. */
const CANDIDATES = `SELECT id FROM certificates WHERE key_id = $1 AND status <> 'revoked'
  AND (serial = ANY($2) OR status = 'on-hold') AND NOT (status = 'on-hold' AND serial = ANY($3))`;

/** A CRL can be older than the last hold or release, and must not undo either. */
function reasonToAdopt(
  { status }: CertificateRow,
  known: UpstreamCertificateRow,
  entry: CrlEntry | undefined,
  thisUpdate: Date,
): RevocationReason | undefined {
  if (status === 'revoked') return undefined;
  if (!entry) {
    const wasHeldByCa = status === 'on-hold' && known.reason === 'certificateHold' && !known.toldAt;
    return wasHeldByCa ? 'removeFromCRL' : undefined;
  }
  if (entry.reason !== 'certificateHold') return entry.reason;
  const isNews = status === 'active' && !known.reason && (!known.toldAt || known.toldAt < thisUpdate);
  return isNews ? entry.reason : undefined;
}

/** What an upstream CA revokes by itself is revoked here too, so that it can no longer sign a renewal. */
@Injectable()
export class ListedRevocations {
  constructor(
    private readonly database: Database,
    private readonly ledger: Ledger,
  ) {}

  /** Reads the stored CRL, which is the newest that has verified. */
  async adopt({ id: keyId }: CaKey): Promise<void> {
    const { manager } = this.database;
    const { der } = await manager.findOneByOrFail(CrlRow, { keyId });
    if (!der) return;
    const crl = decodeCrl(der);
    const listed = crl.entries.filter(({ reason }) => reason !== 'removeFromCRL');
    const entries = new Map(listed.map((entry) => [formatSerial(entry.serial), entry]));
    const held = listed
      .filter(({ reason }) => reason === 'certificateHold')
      .map(({ serial }) => formatSerial(serial));
    for (const { id } of await manager.query<{ id: string }[]>(CANDIDATES, [
      keyId,
      [...entries.keys()],
      held,
    ])) {
      await this.ledger.write(async (change) => {
        const row = await change.manager.findOneByOrFail(CertificateRow, { id });
        await this.adoptFor(change, row, entries.get(row.serial), crl.thisUpdate);
      });
    }
  }

  private async adoptFor(
    change: Change,
    row: CertificateRow,
    entry: CrlEntry | undefined,
    thisUpdate: Date,
  ): Promise<void> {
    const { manager } = change;
    const { keyId, serial } = row;
    await ensureRecord(manager, row);
    // A locked row is being talked about with the CA, and the ledger must not wait for that. The next fetch gets it.
    const claim = 'WHERE key_id = $1 AND serial = $2 FOR UPDATE SKIP LOCKED';
    const [known] = await selectRows(manager, UpstreamCertificateRow, claim, [keyId, serial]);
    const reason = known && reasonToAdopt(row, known, entry, thisUpdate);
    if (!reason) return;
    await changeStatus(change, row, {
      ...entry,
      actor: 'gateway',
      reason,
      note: "from the upstream CA's CRL",
    });
    await manager.update(
      UpstreamCertificateRow,
      { keyId, serial },
      { reason: row.revocationReason, toldAt: null, openTransaction: null },
    );
  }
}
