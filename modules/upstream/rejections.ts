import { Injectable } from '@nestjs/common';
import { Issuers } from '#issuers/issuers.js';
import { decodeCertificate, type Certificate } from '#pki/x509/certificate.js';
import { sameName } from '#pki/x509/name.js';
import { formatSerial } from '#pki/x509/serial.js';
import { Log } from '#runtime/log.js';
import { Database } from '#store/database.js';
import { CertificateRow } from '#store/entities/certificates.js';
import { Outbox } from '#store/outbox.js';
import { RevocationSender } from './revocation-sender.js';
import { CONCURRENCY, UpstreamIssuer } from './upstream-issuer.js';
import { REJECTIONS, UNWANTED, type Rejection } from './upstream-records.js';

/**
 * Takes back certificates that a CA has issued and the gateway does not store. RFC 4210 §4.2.2.2 has the CA
 * revoke on a rejection, but EJBCA only acknowledges it, so an rr follows.
 */
@Injectable()
export class Rejections {
  constructor(
    private readonly database: Database,
    private readonly issuers: Issuers,
    private readonly sender: RevocationSender,
    private readonly log: Log,
    outbox: Outbox,
  ) {
    outbox.handle(REJECTIONS, (rejection) => this.takeBack(rejection), CONCURRENCY);
  }

  private async takeBack({ issuer: name, requestId, der, transaction, message }: Rejection): Promise<void> {
    const issuer = await this.issuers.get(name);
    if (!(issuer instanceof UpstreamIssuer)) throw new Error(`The issuer ${name} is not an upstream CA.`);
    const certificate = decodeCertificate(der);
    const serial = formatSerial(certificate.serial);
    const stored = await this.database.manager.findBy(CertificateRow, { serial });
    // Another attempt at the same request has taken it, so it goes the way of any stored certificate.
    if (stored.some((row) => row.requestId === requestId && row.der.equals(der))) return;

    await issuer.closeTransaction(certificate, transaction, message);
    const others = stored.map((row) => decodeCertificate(row.der));
    const inUse = [...others, ...issuer.server.trusted, ...(issuer.responder?.chain ?? [])];
    if (inUse.some((other) => hasSameId(other, certificate))) {
      const fields = { issuer: name, serial };
      this.log.warn(
        'a rejected certificate is not revoked: one that is in use has its serial number',
        fields,
      );
      return;
    }
    await this.sender.send(issuer, { ...certificate, reason: UNWANTED }, { wasRejected: true });
  }
}

/** An rr names a certificate by nothing else. */
const hasSameId = (one: Certificate, other: Certificate): boolean =>
  one.serial === other.serial && sameName(one.issuer, other.issuer);
