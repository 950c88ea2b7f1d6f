import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { IssuerStore } from '#issuers/issuer-store.js';
import type { Issuer } from '#issuers/issuer.js';
import { newTransaction, type Progress, type Transaction } from '#modules/protocols/cmp/index.js';
import { decodeCertificate, type Certificate } from '#pki/x509/certificate.js';
import { formatSerial } from '#pki/x509/serial.js';
import { Clock, later, MINUTE } from '#runtime/clock.js';
import { pack } from '#store/codec.js';
import { Database } from '#store/database.js';
import { CertificateRow } from '#store/entities/certificates.js';
import { IssuerKeyRow } from '#store/entities/issuers.js';
import { Ledger, type Change } from '#store/ledger.js';
import type { Channel } from '#store/outbox-batch.js';
import { Outbox } from '#store/outbox.js';
import { insertRows } from '#store/rows.js';
import { Vault } from '#store/vault.js';
import { UpstreamCertificateRow, UpstreamCrlFetchRow } from './entities.js';

/** Assumed of a CA that sends no confirmWaitTime. */
const USUAL_CONFIRM_WAIT = 2 * MINUTE;

/** What a certificate is revoked as when the gateway or its client rejects it, or the client stays silent. */
export const UNWANTED = 'cessationOfOperation';

/** A certificate in a protected answer. */
export interface Received {
  readonly issuer: string;
  readonly requestId: string;
  readonly der: Buffer;
  readonly transaction: Transaction;
}

export type Rejection = Received & { readonly message: string };

export const REJECTIONS: Channel<Rejection> = {
  name: 'upstream-rejections',
  describe: ({ issuer, der }) =>
    `have ${issuer} revoke the rejected certificate ${formatSerial(decodeCertificate(der).serial)}`,
  lane: ({ issuer }) => issuer,
  carriesRevocation: () => true,
};

export interface Deadline {
  readonly keyId: string;
  readonly serial: string;
  /** For the case that it is never stored. Absent in older deliveries. */
  readonly received?: Received;
}

/** Confirms to the CA before its patience ends, for a client that may take longer. */
export const CONFIRMATION_DEADLINES: Channel<Deadline> = {
  name: 'upstream-deadlines',
  describe: ({ serial }) => `confirm ${serial} to its upstream CA`,
  lane: ({ keyId }) => keyId,
};

/** An imported certificate has no record yet, and its CA is taken to hold it good. */
export function ensureRecord(manager: EntityManager, { keyId, serial }: CertificateRow): Promise<void> {
  const blank = { keyId, serial, openTransaction: null, reason: null, toldAt: null, leasedUntil: null };
  return insertRows(manager, UpstreamCertificateRow, [blank], 'ON CONFLICT DO NOTHING');
}

/** What an upstream issuer keeps in the database. */
@Injectable()
export class UpstreamRecords {
  constructor(
    private readonly database: Database,
    private readonly ledger: Ledger,
    private readonly outbox: Outbox,
    private readonly store: IssuerStore,
    private readonly vault: Vault,
    private readonly clock: Clock,
  ) {}

  /** Derived rather than stored, so that no crash can come between choosing a transaction and remembering it. */
  transactionFor(purpose: string): Transaction {
    return newTransaction(this.vault.mac('upstream transaction', purpose));
  }

  /** The id of the key whose verified chain this is. A CA certificate not seen before becomes the next generation. */
  async keyFor({ name, keys }: Issuer, chain: readonly Certificate[]): Promise<string> {
    const known = keys.find(({ certificate }) => chain[0]?.der.equals(certificate.der));
    return known?.id ?? this.ledger.write((change) => this.addKey(change, 'gateway', name, chain));
  }

  async addKey(
    change: Change,
    actor: string,
    issuer: string,
    [ca, ...above]: readonly Certificate[],
  ): Promise<string> {
    if (!ca) throw new Error('A chain is empty.');
    const rows = await change.manager.findBy(IssuerKeyRow, { issuer });
    const known = rows.find(({ chain }) => chain[0]?.equals(ca.der));
    const chain = [ca.der, ...above.map(({ der }) => der)] as const;
    return known?.id ?? this.store.addKey(change, actor, issuer, { chain, digest: 'sha256' });
  }

  /** Has the CA's CRL fetched ahead of its time. */
  async wantCrl(issuer: string): Promise<void> {
    await this.database.manager.update(UpstreamCrlFetchRow, issuer, { dueAt: this.clock.now() });
  }

  reject(rejection: Rejection): Promise<void> {
    return this.outbox.write(this.database.manager, (batch) => batch.enqueue(REJECTIONS, rejection));
  }

  /** False where the CA has sent a serial number that another request already got. */
  awaitConfirmation(
    keyId: string,
    received: Received,
    { certificate, next, confirmBy }: Extract<Progress, { kind: 'issued' }>,
  ): Promise<boolean> {
    const id = { keyId, serial: formatSerial(certificate.serial) };
    const now = this.clock.now();
    const wait = confirmBy ? confirmBy.getTime() - now.getTime() : USUAL_CONFIRM_WAIT;
    return this.database.manager.transaction(async (manager) => {
      if (await manager.existsBy(CertificateRow, id)) return false;
      await manager.upsert(UpstreamCertificateRow, { ...id, openTransaction: pack(next) }, [
        'keyId',
        'serial',
      ]);
      await this.outbox.write(manager, (batch) =>
        batch.enqueue(CONFIRMATION_DEADLINES, { ...id, received }, later(now, wait / 2)),
      );
      return true;
    });
  }
}
