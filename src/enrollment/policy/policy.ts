import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import { Issuers } from '#issuers/issuers.js';
import { keyIdentity } from '#pki/crypto/public-key.js';
import { attempt } from '#pki/errors.js';
import { Clock, latest } from '#runtime/clock.js';
import { Database } from '#store/database.js';
import type { CertificateRow } from '#store/entities/certificates.js';
import { CertificateFinder } from '../certificates/certificate-finder.js';
import { inLineOf } from '../certificates/certificate-matcher.js';
import { ExternalTrust } from '../credentials/external-trust.js';
import { findRequest } from '../issuance/open-requests.js';
import type { EnrollmentRequest } from '../model.js';
import { MessageProfiles } from '../profiles/message-profiles.js';
import { Profiles } from '../profiles/profiles.js';
import { orRefusal, type Refusal } from '../refusal.js';
import { identify, type Requester } from '../requester.js';
import { ownCertificate } from './certificate-rights.js';
import { loadCredentialStatus, type StatusQuery } from './credential-status.js';
import { decide, type Facts, type Grant } from './decision.js';
import { reservedSubjectsOf } from './reserved-subjects.js';

export function statusQuery({ requester, key, archival }: EnrollmentRequest): StatusQuery {
  return {
    requester,
    archivesKey: archival !== undefined,
    keyIdentity: key.kind === 'supplied' ? attempt(() => keyIdentity(key.publicKey)) : undefined,
  };
}

/** Gathers the facts for `decide`. It changes nothing, so it also answers "would this pass?". */
@Injectable()
export class Policy {
  constructor(
    private readonly database: Database,
    private readonly profiles: Profiles,
    private readonly messageProfiles: MessageProfiles,
    private readonly issuers: Issuers,
    private readonly finder: CertificateFinder,
    private readonly externalTrust: ExternalTrust,
    private readonly settings: Settings,
    private readonly clock: Clock,
  ) {}

  async judge(
    request: EnrollmentRequest,
    known: Partial<Pick<Facts, 'credentialStatus' | 'admittedUnder' | 'mayStayNameless'>> = {},
  ): Promise<Grant | Refusal> {
    if (request.requester.kind === 'external' && known.admittedUnder !== undefined) {
      const refusal = await this.externalTrust.recheck(request.requester.chain, known.admittedUnder);
      if (refusal) return refusal;
    }
    const credentialStatus =
      known.credentialStatus ?? (await loadCredentialStatus(this.database.manager, statusQuery(request)));
    for (const name of [credentialStatus.token?.profile, request.origin.profile])
      if (name) await this.profiles.find(name);
    const profiles = await this.profiles.all();
    const renewed = request.renews && (await this.finder.find(request.renews));
    const needsNewKeys = [...profiles.values()].some(({ renewal }) => renewal.requireNewKey);
    const facts = {
      ...known,
      credentialStatus,
      renewed,
      obtainedRenewed: renewed && (await this.wasObtainedBy(request.requester, renewed)),
      lineHadKey:
        needsNewKeys && (await this.lineHadKey(request, [renewed, ownCertificate(credentialStatus)])),
      profiles,
      messageProfiles: this.messageProfiles,
      reservedSubjects: reservedSubjectsOf(await this.issuers.list()),
      maxModulusBits: this.settings.limits.modulusBits,
      now: this.clock.now(),
    };
    return orRefusal(() => decide(request, facts));
  }

  private async wasObtainedBy(requester: Requester, { requestId }: CertificateRow): Promise<boolean> {
    if (!requestId || (requester.kind !== 'token' && requester.kind !== 'external')) return false;
    return (await findRequest(this.database.manager, requestId))?.credential === identify(requester).key;
  }

  /** Certificates later than these do not count, so that a renewal whose answer was lost can be asked for anew. */
  private async lineHadKey(
    request: EnrollmentRequest,
    links: (CertificateRow | undefined)[],
  ): Promise<boolean> {
    const { keyIdentity } = statusQuery(request);
    const known = links.filter((link) => link !== undefined);
    if (!keyIdentity || !known[0]) return false;
    const rows = await this.database.manager.query<unknown[]>(
      `SELECT FROM certificates WHERE ${inLineOf('$1')} AND key_identity = $2 AND created_at <= $3`,
      [known[0].id, keyIdentity, latest(...known.map(({ createdAt }) => createdAt))],
    );
    return rows.length > 0;
  }
}
