import { Injectable } from '@nestjs/common';
import {
  ClaimedRefusal,
  ServerRefusal,
  type RevocationOrder,
  type Transaction,
} from '#modules/protocols/cmp/index.js';
import { formatSerial } from '#pki/x509/serial.js';
import { ListedRevocations } from './listed-revocations.js';
import { hasFailure, refusesCredential, saysOfCertificate } from './refusals.js';
import type { UpstreamIssuer } from './upstream-issuer.js';
import { UpstreamRecords } from './upstream-records.js';

const MAY_BE_HELD =
  ' Its CRL does not show that yet. If the CA only has it on hold and wants a release first, release and revoke it there.';

interface Circumstances {
  /** Without one each attempt is a new transaction, so that a CA does not just repeat a refusal whose cause was mended. */
  readonly transaction?: Transaction;
  /** The CA was sent a rejection, on which it may have revoked or forgotten the certificate. */
  readonly wasRejected?: boolean;
  /** For a hold: when the CA released the one before. */
  readonly releasedAt?: Date | null;
}

/** Has an upstream CA revoke or hold a certificate, and judges whether that is done. */
@Injectable()
export class RevocationSender {
  constructor(
    private readonly listed: ListedRevocations,
    private readonly records: UpstreamRecords,
  ) {}

  /** Throws unless the CA, in a protected answer or on its CRL, shows that the order has taken effect. */
  async send(
    { name, client, server, keys }: UpstreamIssuer,
    order: RevocationOrder,
    { transaction, wasRejected = false, releasedAt }: Circumstances,
  ): Promise<void> {
    try {
      await client.revoke(order, transaction);
    } catch (error) {
      if (!(error instanceof ServerRefusal || error instanceof ClaimedRefusal)) throw error;
      const isHold = order.reason === 'certificateHold';
      // certRevoked is also said of a hold, which the CA may have made itself. So it does not prove a final revocation.
      if ((isHold || wasRejected) && saysOfCertificate(server, error, 'certRevoked')) return;
      if (wasRejected && saysOfCertificate(server, error, 'badCertId')) return;
      if (await this.listed.has(keys, order, releasedAt)) return;
      const mayBeListed = hasFailure(error, 'certRevoked') && !refusesCredential(error);
      if (mayBeListed) await this.records.wantCrl(name);
      const advice = mayBeListed && !isHold ? MAY_BE_HELD : '';
      const serial = formatSerial(order.serial);
      throw new Error(`The upstream CA ${name} has not revoked ${serial}: ${error.message}${advice}`, {
        cause: error,
      });
    }
  }
}
