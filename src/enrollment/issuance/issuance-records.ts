import { Injectable } from '@nestjs/common';
import { parseDuration } from '#config/values.js';
import { certificateRow } from '#issuers/certificate-row.js';
import type { IssuedCertificate } from '#issuers/issuer.js';
import { later } from '#runtime/clock.js';
import { ArchivedKeyRow, CertificateRow } from '#store/entities/certificates.js';
import type { TokenRow } from '#store/entities/policy.js';
import type { RequestRow } from '#store/entities/requests.js';
import type { Change } from '#store/ledger.js';
import { insertRows } from '#store/rows.js';
import { Vault } from '#store/vault.js';
import { onActivated } from '../certificates/certificate-states.js';
import { openRevocationSecret } from '../credentials/revocation-secret-use.js';
import { revocationSecretPlace } from '../credentials/tokens.js';
import type { EnrollmentRequest } from '../model.js';
import type { Grant } from '../policy/decision.js';
import type { KeyUse } from '../policy/escrow.js';
import { maySign } from '../policy/key-usages.js';
import { differsFromRequest } from './draft.js';
import { auditOf, sealRequest } from './request-rows.js';

export const archivePlace = (certificateId: string): string => `archived_keys/${certificateId}`;

/** The rows for a signed certificate, which nobody may see before they are committed. */
export interface IssuanceRecord {
  readonly request: RequestRow;
  readonly certificate: CertificateRow;
  readonly archivedKey: ArchivedKeyRow | undefined;
  readonly keyUse: KeyUse;
}

export interface SignedRequest {
  readonly request: EnrollmentRequest;
  readonly row: RequestRow;
  readonly grant: Grant;
  readonly token: TokenRow | undefined;
  readonly issued: IssuedCertificate;
  readonly privateKey: Buffer | undefined;
  /** The requester is not waiting on the line, and may take days to collect the certificate. */
  readonly isLate: boolean;
}

/** Turns a signed certificate into rows. */
@Injectable()
export class IssuanceRecords {
  constructor(private readonly vault: Vault) {}

  prepare(input: SignedRequest, now: Date): IssuanceRecord {
    const { request, row, grant, issued, privateKey, isLate } = input;
    const { profile, predecessor } = grant;
    const { key, confirmation } = request;
    const concealed =
      key.kind === 'supplied' &&
      key.possession.kind === 'deferred' &&
      key.possession.method === 'encrypted-certificate';
    // RFC 4210 §5.2.8.2: for an encrypted certificate the confirmation is the proof of possession.
    const mustConfirm =
      concealed ||
      confirmation === 'explicit' ||
      (confirmation === 'implicit' && !profile.confirmation.implicit);
    const deadline = later(
      now,
      parseDuration(
        isLate || request.origin.wayBack ? profile.confirmation.lateWait : profile.confirmation.wait,
      ),
    );

    const base = certificateRow(profile.issuer, issued, now);
    const certificate: CertificateRow = {
      ...base,
      profile: profile.name,
      status: mustConfirm ? 'unconfirmed' : 'active',
      confirmBy: mustConfirm ? deadline : null,
      concealed,
      publish: request.publish ?? true,
      lineageId: predecessor?.lineageId ?? base.id,
      branch: grant.branch ? { id: base.id, ...grant.branch } : null,
      supersedesId:
        predecessor && request.kind === 'renewal' && grant.revokesPredecessor ? predecessor.id : null,
      requestId: row.id,
      ...this.revocationSecretFor(base.id, input),
    };
    const archived = request.archival && (privateKey ?? request.archival.privateKey);
    const { publicKey, extensions } = issued.content;
    return {
      certificate,
      keyUse: { signs: maySign(publicKey.type, extensions), archives: archived !== undefined },
      archivedKey: archived && {
        certificateId: base.id,
        keyIdentity: base.keyIdentity,
        sealedKey: this.vault.seal(archivePlace(base.id), archived),
      },
      request: {
        ...row,
        status: 'issued',
        subject: certificate.subject,
        details: { ...row.details, names: certificate.names },
        certificateId: certificate.id,
        modified: differsFromRequest(request, issued),
        // Kept for a client whose answer was lost.
        sealed: privateKey ? sealRequest(this.vault, row.id, { privateKey }) : null,
        expiresAt: privateKey ? deadline : null,
        claimedUntil: null,
        updatedAt: now,
      },
    };
  }

  /** Writes everything but the requests' own rows. */
  async store(change: Change, record: readonly IssuanceRecord[]): Promise<void> {
    const certificates = record.map(({ certificate }) => certificate);
    const archivedKeys = record.flatMap(({ archivedKey }) => archivedKey ?? []);
    change.send(insertRows(change.manager, CertificateRow, certificates));
    change.send(insertRows(change.manager, ArchivedKeyRow, archivedKeys));
    for (const { request, certificate, archivedKey } of record) {
      change.audit(auditOf(request, 'certificate.issued', request.requester, certificate.serial));
      if (archivedKey)
        change.audit({ actor: request.requester, action: 'key.archived', target: certificate.serial });
      if (certificate.status === 'active') await onActivated(change, certificate);
    }
  }

  /** The request's own, or else the one of its token or of the certificate that it renews. */
  private revocationSecretFor(
    certificateId: string,
    { request, row, token, grant: { predecessor } }: SignedRequest,
  ): Pick<CertificateRow, 'sealedRevocationSecret' | 'revocationSecretSetAt'> | undefined {
    const sources = [
      { secret: request.revocationSecret, setAt: row.createdAt },
      { secret: openRevocationSecret(this.vault, predecessor), setAt: predecessor?.revocationSecretSetAt },
      { secret: openRevocationSecret(this.vault, token), setAt: token?.createdAt },
    ];
    const { secret, setAt = null } = sources.find((source) => source.secret) ?? {};
    return (
      secret && {
        sealedRevocationSecret: this.vault.seal(revocationSecretPlace(certificateId), secret),
        revocationSecretSetAt: setAt,
      }
    );
  }
}
