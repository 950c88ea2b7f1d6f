import { Injectable } from '@nestjs/common';
import { changeStatus } from '#enrollment/certificates/certificate-states.js';
import type { CaKey } from '#issuers/issuer.js';
import type { RevocationOrder } from '#modules/protocols/cmp/index.js';
import { listedEntries } from '#pki/x509/crl-checks.js';
import { decodeCrl, type Crl, type CrlEntry } from '#pki/x509/crl.js';
import { sameName } from '#pki/x509/name.js';
import type { RevocationReason } from '#pki/x509/revocation-reason.js';
import { formatSerial } from '#pki/x509/serial.js';
import { Database } from '#store/database.js';
import { CertificateRow } from '#store/entities/certificates.js';
import { CrlRow } from '#store/entities/issuers.js';
import { IS_FREE } from '#store/leases.js';
import { Ledger, type Change } from '#store/ledger.js';
import { selectRows, selectWhereIn } from '#store/rows.js';
import { UpstreamCertificateRow } from './entities.js';
import { ensureRecord } from './upstream-records.js';

/** Those that may differ from the CRLs. `$2` holds the serial numbers on them, and `$3` those on hold. */
const CANDIDATES = `SELECT id FROM certificates WHERE key_id = ANY($1) AND status <> 'revoked'
  AND (serial = ANY($2) OR status = 'on-hold') AND NOT (status = 'on-hold' AND serial = ANY($3))`;

interface Listing {
  readonly entry: CrlEntry;
  readonly thisUpdate: Date;
}

/** By serial number. A revocation is final, and of a hold the latest word counts. */
function listingsIn(crls: readonly Crl[]): Map<string, Listing> {
  const listings = new Map<string, Listing>();
  for (const crl of crls.toSorted((a, b) => Number(a.thisUpdate) - Number(b.thisUpdate))) {
    for (const entry of listedEntries(crl)) {
      const serial = formatSerial(entry.serial);
      const known = listings.get(serial);
      if (!known || known.entry.reason === 'certificateHold')
        listings.set(serial, { entry, thisUpdate: crl.thisUpdate });
    }
  }
  return listings;
}

/** A CRL can be older than the last hold or release, and must not undo either. */
function reasonToAdopt(
  { status }: CertificateRow,
  known: UpstreamCertificateRow,
  listing: Listing | undefined,
): RevocationReason | undefined {
  if (status === 'revoked') return undefined;
  if (!listing) {
    const wasHeldByCa = status === 'on-hold' && known.reason === 'certificateHold' && !known.toldAt;
    return wasHeldByCa ? 'removeFromCRL' : undefined;
  }
  const { entry, thisUpdate } = listing;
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

  /**
   * Whether a stored CRL shows that the revocation or hold has taken effect.
   * @param releasedAt a CRL up to then shows the hold that has ended.
   */
  async has(
    keys: readonly CaKey[],
    { issuer, serial, reason }: RevocationOrder,
    releasedAt?: Date | null,
  ): Promise<boolean> {
    const keyIds = keys
      .filter(({ certificate }) => sameName(certificate.subject, issuer))
      .map(({ id }) => id);
    const { listings } = await this.read(keyIds);
    const listing = listings.get(formatSerial(serial));
    if (listing?.entry.reason !== 'certificateHold') return listing !== undefined;
    return reason === 'certificateHold' && (!releasedAt || releasedAt < listing.thisUpdate);
  }

  /** Reads the stored CRLs, which are the newest that have verified. Each speaks for all keys of its name (RFC 5280 §5). */
  async adopt(keysOfName: readonly CaKey[]): Promise<void> {
    const { manager } = this.database;
    const keyIds = keysOfName.map(({ id }) => id);
    const { rows, listings } = await this.read(keyIds);
    const held = [...listings].flatMap(([serial, { entry }]) =>
      entry.reason === 'certificateHold' ? serial : [],
    );
    for (const { id } of await manager.query<{ id: string }[]>(CANDIDATES, [
      keyIds,
      [...listings.keys()],
      held,
    ])) {
      await this.ledger.write(async (change) => {
        const row = await change.manager.findOneByOrFail(CertificateRow, { id });
        const listing = listings.get(row.serial);
        // Not every CA lists one key's holds under another, so only a key's own CRL releases by its silence.
        if (listing || rows.some(({ keyId, der }) => der && keyId === row.keyId))
          await this.adoptFor(change, row, listing);
      });
    }
  }

  private async read(keyIds: readonly string[]): Promise<{ rows: CrlRow[]; listings: Map<string, Listing> }> {
    const rows = await selectWhereIn(this.database.manager, CrlRow, 'key_id', keyIds);
    return { rows, listings: listingsIn(rows.flatMap(({ der }) => (der ? decodeCrl(der) : []))) };
  }

  private async adoptFor(change: Change, row: CertificateRow, listing: Listing | undefined): Promise<void> {
    const { manager } = change;
    const { keyId, serial } = row;
    await ensureRecord(manager, row);
    // A leased row is being talked about with the CA, and the ledger must not wait for that. The next fetch gets it.
    const claim = `WHERE key_id = $1 AND serial = $2 AND ${IS_FREE} FOR UPDATE SKIP LOCKED`;
    const [known] = await selectRows(manager, UpstreamCertificateRow, claim, [keyId, serial]);
    const reason = known && reasonToAdopt(row, known, listing);
    if (!reason) return;
    await changeStatus(change, row, {
      ...listing?.entry,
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
