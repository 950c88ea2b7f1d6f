import { Injectable } from '@nestjs/common';
import { Settings } from '../../config/settings.js';
import { Issuers } from '../../issuers/issuers.js';
import { attempt } from '../../pki/errors.js';
import { keyIdentity } from '../../pki/public-key.js';
import { Clock } from '../../runtime/clock.js';
import { Database } from '../../store/database.js';
import { CertificateFinder } from '../certificates/certificate-finder.js';
import { ExternalTrust } from '../credentials/external-trust.js';
import type { EnrollmentRequest } from '../model.js';
import { Profiles } from '../profiles/profiles.js';
import { orRefusal, type Refusal } from '../refusal.js';
import { decide, type Facts, type Grant } from './decision.js';
import { reservedSubjectsOf } from './reserved-subjects.js';
import { loadStanding, type StandingQuery } from './standing.js';

export function standingQuery({ requester, key }: EnrollmentRequest): StandingQuery {
  return {
    requester,
    keyIdentity: key.kind === 'supplied' ? attempt(() => keyIdentity(key.publicKey)) : undefined,
  };
}

/** Gathers the facts for `decide`. It changes nothing, so it also answers "would this pass?". */
@Injectable()
export class Policy {
  constructor(
    private readonly database: Database,
    private readonly profiles: Profiles,
    private readonly issuers: Issuers,
    private readonly finder: CertificateFinder,
    private readonly externalTrust: ExternalTrust,
    private readonly settings: Settings,
    private readonly clock: Clock,
  ) {}

  async judge(
    request: EnrollmentRequest,
    known: Partial<Pick<Facts, 'standing' | 'admittedUnder' | 'mayStayNameless'>> = {},
  ): Promise<Grant | Refusal> {
    if (request.requester.kind === 'external' && known.admittedUnder !== undefined) {
      const refusal = await this.externalTrust.recheck(request.requester.chain, known.admittedUnder);
      if (refusal) return refusal;
    }
    const standing = known.standing ?? (await loadStanding(this.database.manager, standingQuery(request)));
    for (const name of [standing.token?.profile, request.origin.profile])
      if (name) await this.profiles.find(name);
    const facts = {
      ...known,
      standing,
      renewed: request.renews && (await this.finder.find(request.renews)),
      profiles: await this.profiles.all(),
      reservedSubjects: reservedSubjectsOf(await this.issuers.list()),
      maxModulusBits: this.settings.limits.modulusBits,
      now: this.clock.now(),
    };
    return orRefusal(() => decide(request, facts));
  }
}
