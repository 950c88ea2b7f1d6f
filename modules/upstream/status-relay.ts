import { Injectable } from '@nestjs/common';
import { changeStatus } from '#enrollment/certificates/certificate-states.js';
import { Issuers } from '#issuers/issuers.js';
import { ServerRefusal, type CmpClient, type Transaction } from '#modules/protocols/cmp/index.js';
import { decodeCertificate } from '#pki/x509/certificate.js';
import type { RevocationReason } from '#pki/x509/revocation-reason.js';
import { Clock, SECOND } from '#runtime/clock.js';
import { Log } from '#runtime/log.js';
import { unpack } from '#store/codec.js';
import { Database } from '#store/database.js';
import { CertificateRow } from '#store/entities/certificates.js';
import { underLease } from '#store/leases.js';
import { Ledger } from '#store/ledger.js';
import { eventChannel } from '#store/outbox-batch.js';
import { Outbox, Undeliverable, type Postponed } from '#store/outbox.js';
import { UpstreamCertificateRow, UpstreamCrlFetchRow } from './entities.js';
import { CONCURRENCY, isTemporary, UpstreamIssuer } from './upstream-issuer.js';
import { CONFIRMATION_DEADLINES, ensureRecord, UpstreamRecords } from './upstream-records.js';

export const STATUS_CHANGES = eventChannel('upstream');

/** What a certificate is revoked as when its client rejects it or stays silent. */
const UNWANTED = 'cessationOfOperation';

interface Aftermath {
  /** The CA does not take the certificate for good, so neither may the gateway. */
  readonly adopt?: RevocationReason;
  readonly refusal?: ServerRefusal;
}

/** A final no is returned, and a passing one thrown, so that the queue tries again. */
async function refusalOf(call: Promise<void>): Promise<ServerRefusal | undefined> {
  try {
    await call;
    return undefined;
  } catch (error) {
    if (error instanceof ServerRefusal && !isTemporary(error)) return error;
    throw error;
  }
}

/** Passes confirmation, revocation, hold and release on to the CA, from the durable queue. */
@Injectable()
export class StatusRelay {
  constructor(
    private readonly database: Database,
    private readonly ledger: Ledger,
    private readonly issuers: Issuers,
    private readonly records: UpstreamRecords,
    private readonly clock: Clock,
    private readonly log: Log,
    outbox: Outbox,
  ) {
    outbox.handle(STATUS_CHANGES, ({ id }) => this.relay({ id }), CONCURRENCY);
    outbox.handle(CONFIRMATION_DEADLINES, (serialOfKey) => this.relay(serialOfKey), CONCURRENCY);
  }

  /** Sends whatever the present state calls for, so neither the order nor the number of calls matters. */
  private async relay(
    which: Partial<Pick<CertificateRow, 'id' | 'keyId' | 'serial'>>,
  ): Promise<Postponed | undefined> {
    const found = await this.database.manager.findOneBy(CertificateRow, which);
    const issuer = found && (await this.issuers.get(found.issuer));
    if (!found || !(issuer instanceof UpstreamIssuer)) return undefined;
    const { id, keyId, serial } = found;
    await ensureRecord(this.database.manager, found);
    // Keeps two deliveries from speaking about one certificate at once.
    const lease = {
      table: 'upstream_certificates',
      where: 'key_id = $1 AND serial = $2',
      values: [keyId, serial],
    };
    const aftermath = await underLease(this.database.manager, lease, () => this.tell(issuer, found));
    if (!aftermath) return { retryAfter: SECOND };
    const { adopt, refusal } = aftermath;
    if (adopt) await this.adopt(id, adopt, refusal);
    if (refusal)
      throw new Undeliverable(
        `The upstream CA ${issuer.name} refused to change ${serial}: ${refusal.message}`,
      );
    return undefined;
  }

  private async tell(
    { name, client }: UpstreamIssuer,
    { id, keyId, serial }: CertificateRow,
  ): Promise<Aftermath> {
    const where = { keyId, serial };
    const { manager } = this.database;
    const known = await manager.findOneByOrFail(UpstreamCertificateRow, where);
    const row = await manager.findOneByOrFail(CertificateRow, { id });
    const note = async (reason: RevocationReason | null): Promise<void> => {
      const now = this.clock.now();
      await manager.update(UpstreamCertificateRow, where, { reason, toldAt: now });
      await manager.update(UpstreamCrlFetchRow, name, { dueAt: now });
    };

    if (known.openTransaction) {
      const isRevoked = await this.confirm(client, row, unpack(known.openTransaction) as Transaction);
      await manager.update(UpstreamCertificateRow, where, { openTransaction: null });
      if (isRevoked) {
        await note(UNWANTED);
        return { adopt: UNWANTED };
      }
    }
    if (known.reason === row.revocationReason) return {};
    const reason = row.revocationReason ?? 'removeFromCRL';
    const order = { ...decodeCertificate(row.der), reason, invalidityDate: row.invalidityDate ?? undefined };
    const transaction = this.records.transactionFor(`${id}/${reason}/${known.toldAt?.getTime() ?? 0}`);
    const refusal = await refusalOf(client.revoke(order, transaction));
    if (refusal && !row.revocationReason) return { refusal, adopt: known.reason ?? undefined };
    if (refusal && !refusal.failures.includes('certRevoked')) return { refusal };
    await note(row.revocationReason);
    return {};
  }

  /** Tells whether the CA has the certificate revoked afterwards. */
  private async confirm(client: CmpClient, row: CertificateRow, transaction: Transaction): Promise<boolean> {
    const rejection =
      row.revocationReason === UNWANTED ? 'The requester did not accept the certificate.' : undefined;
    const refusal = await refusalOf(client.confirm(decodeCertificate(row.der), transaction, rejection));
    if (!refusal) return rejection !== undefined;
    if (refusal.failures.includes('certRevoked')) return true;
    // After a lost pkiconf the CA may have closed the transaction. If it has revoked instead, its CRL will say so.
    this.log.warn('an upstream CA refused a confirmation', { serial: row.serial, error: refusal.message });
    return false;
  }

  private adopt(id: string, reason: RevocationReason, refusal: ServerRefusal | undefined): Promise<void> {
    return this.ledger.write(async (change) => {
      const row = await change.manager.findOneByOrFail(CertificateRow, { id });
      if (row.status === 'revoked' || row.revocationReason === reason) return;
      const note = refusal
        ? 'the upstream CA refused the release'
        : 'the upstream CA got no confirmation in time';
      await changeStatus(change, row, { actor: 'gateway', reason, note });
    });
  }
}
