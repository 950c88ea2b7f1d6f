import { Injectable } from '@nestjs/common';
import {
  ClaimedRefusal,
  ServerRefusal,
  type RevocationOrder,
  type Transaction,
} from '#modules/protocols/cmp/index.js';
import { formatSerial } from '#pki/x509/serial.js';
import { ListedRevocations } from './listed-revocations.js';
import type { UpstreamIssuer } from './upstream-issuer.js';

interface Circumstances {
  /** Without one each attempt is a new transaction, so that a CA does not just repeat a refusal whose cause was mended. */
  readonly transaction?: Transaction;
  /** The CA was sent a rejection, on which it may have revoked or forgotten the certificate. */
  readonly wasRejected?: boolean;
}

/** Has an upstream CA revoke or hold a certificate, and judges whether that is done. */
@Injectable()
export class RevocationSender {
  constructor(private readonly listed: ListedRevocations) {}

  /** Throws unless the CA, in a protected answer or on its CRL, no longer takes the certificate for good. */
  async send(
    { name, client, keys }: UpstreamIssuer,
    order: RevocationOrder,
    { transaction, wasRejected = false }: Circumstances,
  ): Promise<void> {
    try {
      await client.revoke(order, transaction);
    } catch (error) {
      if (!(error instanceof ServerRefusal || error instanceof ClaimedRefusal)) throw error;
      const failures = error instanceof ServerRefusal ? error.failures : [];
      if (failures.includes('certRevoked') || (wasRejected && failures.includes('badCertId'))) return;
      if (await this.listed.has(keys, order)) return;
      const serial = formatSerial(order.serial);
      throw new Error(`The upstream CA ${name} has not revoked ${serial}: ${error.message}`, {
        cause: error,
      });
    }
  }
}
