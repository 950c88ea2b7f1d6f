import { Injectable } from '@nestjs/common';
import { changeStatus } from '#enrollment/certificates/certificate-states.js';
import { findRequest } from '#enrollment/issuance/open-requests.js';
import { Issuers } from '#issuers/issuers.js';
import { ServerRefusal, type Transaction } from '#modules/protocols/cmp/index.js';
import { decodeCertificate, type Certificate } from '#pki/x509/certificate.js';
import type { RevocationReason } from '#pki/x509/revocation-reason.js';
import { formatSerial } from '#pki/x509/serial.js';
import { Clock, MINUTE, SECOND } from '#runtime/clock.js';
import { Log } from '#runtime/log.js';
import { unpack } from '#store/codec.js';
import { Database } from '#store/database.js';
import { CertificateRow } from '#store/entities/certificates.js';
import { underLease } from '#store/leases.js';
import { Ledger } from '#store/ledger.js';
import { eventChannel } from '#store/outbox-batch.js';
import { Outbox, Undeliverable, type Postponed } from '#store/outbox.js';
import { UpstreamCertificateRow } from './entities.js';
import { hasFailure, isTemporary, refusesCredential, saysOfCertificate } from './refusals.js';
import { RevocationSender } from './revocation-sender.js';
import { CONCURRENCY, UpstreamIssuer } from './upstream-issuer.js';
import {
  CONFIRMATION_DEADLINES,
  ensureRecord,
  UNWANTED,
  UpstreamRecords,
  type Deadline,
} from './upstream-records.js';

export const STATUS_CHANGES = eventChannel('upstream');

const NOT_ACCEPTED = 'The requester did not accept the certificate.';

interface Aftermath {
  /** The CA does not take the certificate for good, so neither may the gateway. */
  readonly adopt?: RevocationReason;
  /** Of a release. */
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
    private readonly sender: RevocationSender,
    private readonly clock: Clock,
    private readonly log: Log,
    outbox: Outbox,
  ) {
    outbox.handle(STATUS_CHANGES, ({ id }) => this.relay({ id }), CONCURRENCY);
    outbox.handle(CONFIRMATION_DEADLINES, (deadline) => this.meetDeadline(deadline), CONCURRENCY);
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
        `The upstream CA ${issuer.name} refused to release ${serial}: ${refusal.message}`,
      );
    return undefined;
  }

  /** An attempt that failed after the CA's answer leaves a certificate that is not stored, and a repeat may get another. */
  private async meetDeadline({ received, keyId, serial }: Deadline): Promise<Postponed | undefined> {
    const { manager } = this.database;
    // In this order, since one commit closes the request and stores its certificate.
    const request = received && (await findRequest(manager, received.requestId));
    if (!received || (await manager.existsBy(CertificateRow, { keyId, serial })))
      return this.relay({ keyId, serial });
    if (request?.status === 'approved') return { retryAfter: MINUTE };
    await this.records.reject({ ...received, message: 'The request has ended without this certificate.' });
    return undefined;
  }

  private async tell(issuer: UpstreamIssuer, { id, keyId, serial }: CertificateRow): Promise<Aftermath> {
    const { manager } = this.database;
    const where = { keyId, serial };
    const known = await manager.findOneByOrFail(UpstreamCertificateRow, where);
    const row = await manager.findOneByOrFail(CertificateRow, { id });
    const certificate = decodeCertificate(row.der);
    const open = known.openTransaction && (unpack(known.openTransaction) as Transaction);
    const note = async (reason: RevocationReason | null): Promise<void> => {
      const toldAt = this.clock.now();
      await manager.update(UpstreamCertificateRow, where, { reason, toldAt, openTransaction: null });
      await this.records.wantCrl(issuer.name);
    };

    if (open && row.status !== 'revoked') {
      // Not noted as told, since the CA may only have it on hold. The revocation here is passed on like any other.
      if (!(await this.confirm(issuer, certificate, open, row.status === 'on-hold')))
        return { adopt: UNWANTED };
      await manager.update(UpstreamCertificateRow, where, { openTransaction: null });
    }
    if (known.reason === row.revocationReason) return {};
    const reason = row.revocationReason ?? 'removeFromCRL';
    const order = { ...certificate, reason, invalidityDate: row.invalidityDate ?? undefined };
    // A hold or release whose answer was lost can only be repeated in the same transaction.
    const transaction = this.records.transactionFor(`${id}/${reason}/${known.toldAt?.getTime() ?? 0}`);
    if (row.status === 'revoked') {
      // EJBCA acknowledges a rejection and revokes nothing, so the rr follows even that.
      const wasRejected = open !== null && reason === UNWANTED;
      if (open) await issuer.closeTransaction(certificate, open, wasRejected ? NOT_ACCEPTED : undefined);
      await this.sender.send(issuer, order, { wasRejected });
    } else if (row.status === 'on-hold') {
      await this.sender.send(issuer, order, { transaction, releasedAt: known.toldAt });
    } else {
      const refusal = await refusalOf(issuer.client.revoke(order, transaction));
      if (refusal) {
        // After a restore the CA may have released it long ago. From here on the hold is the CA's, and its CRL decides.
        await manager.update(UpstreamCertificateRow, where, { toldAt: null });
        return { refusal, adopt: known.reason ?? undefined };
      }
    }
    await note(row.revocationReason);
    return {};
  }

  /** False where the CA has revoked the certificate meanwhile. */
  private async confirm(
    { name, client, server }: UpstreamIssuer,
    certificate: Certificate,
    open: Transaction,
    holdWaits: boolean,
  ): Promise<boolean> {
    const refusal = await refusalOf(client.confirm(certificate, open));
    if (!refusal) return true;
    if (saysOfCertificate(server, refusal, 'certRevoked')) return false;
    const serial = formatSerial(certificate.serial);
    await this.records.wantCrl(name);
    // It stays owed, until the credential is mended or the CRL lists the certificate.
    if (!holdWaits && (refusesCredential(refusal) || hasFailure(refusal, 'certRevoked')))
      throw new Error(
        `The upstream CA ${name} has not taken the confirmation of ${serial}: ${refusal.message}`,
      );
    // After a lost pkiconf the CA may have closed the transaction. If it has revoked instead, its CRL will say so.
    this.log.warn('an upstream CA refused a confirmation', { serial, error: refusal.message });
    return true;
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
