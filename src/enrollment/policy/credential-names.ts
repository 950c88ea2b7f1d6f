import { Injectable } from '@nestjs/common';
import { decodeCertificate } from '#pki/x509/certificate.js';
import { alternativeNamesIn } from '#pki/x509/extensions.js';
import { Database } from '#store/database.js';
import { namesOfToken } from '../credentials/tokens.js';
import type { Profile } from '../profiles/profile.js';
import type { Requester } from '../requester.js';
import { loadCredentialStatus } from './credential-status.js';
import type { BoundNames } from './entitlement.js';

/** Tells a requester beforehand which names its credential would get. */
@Injectable()
export class CredentialNames {
  constructor(private readonly database: Database) {}

  /** Undefined where the profile alone limits them. */
  async of(requester: Requester, profile: Profile): Promise<Omit<BoundNames, 'owner'> | undefined> {
    if (requester.kind === 'external') return profile.external.names === 'own' ? requester : undefined;
    const { token, holder } = await loadCredentialStatus(this.database.manager, { requester });
    if (token) return namesOfToken(token);
    if (!holder || requester.kind === 'ra') return undefined;
    const { subject, extensions } = decodeCertificate(holder.der);
    return { subject, names: alternativeNamesIn(extensions) };
  }
}
