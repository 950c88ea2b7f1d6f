import { Injectable } from '@nestjs/common';
import type { Arrival } from '#enrollment/model.js';
import { profileNamed } from '#enrollment/policy/entitlement.js';
import { Profiles } from '#enrollment/profiles/profiles.js';
import { RefusalLog } from '#enrollment/refusal-log.js';
import { Refusal } from '#enrollment/refusal.js';
import { Crls } from '#issuers/crls.js';
import { ForeignCrls, type StorageResult } from '#issuers/foreign-crls.js';
import { Issuers } from '#issuers/issuers.js';
import { X509v1Forms } from '#issuers/x509-v1-forms.js';
import { quoted } from '#pki/text.js';
import type { Crl } from '#pki/x509/crl.js';
import { comparableName, formatName, type Name } from '#pki/x509/name.js';
import { PEM_PROFILE, PROTOCOL, refusedAnswer, type Answer } from './answer.js';
import { encodeCrlMessage, type CrlWithPath } from './format/message-builder.js';
import { TrustAnchorCrls } from './trust-anchor-crls.js';

const NOT_STORED: Record<Exclude<StorageResult, 'stored'>, readonly [Refusal['reason'], string]> = {
  'unknown-issuer': ['untrusted-signer', 'it does not verify under any issuer or trust anchor known here'],
  'not-newer': ['not-authorized', 'it is not newer than the one held'],
  'from-the-future': ['validity-not-allowed', 'it is dated in the future'],
  partial: ['unsupported', 'it is a delta CRL, or covers only a part of what its issuer revokes'],
};

const labelOf = (name: Name): string => quoted(formatName(name));

/** CRL storage and CRL retrieval (RFC 1424 §2.2, §2.3). Neither needs a credential. */
@Injectable()
export class CrlServices {
  constructor(
    private readonly profiles: Profiles,
    private readonly issuers: Issuers,
    private readonly crls: Crls,
    private readonly foreignCrls: ForeignCrls,
    private readonly anchorCrls: TrustAnchorCrls,
    private readonly version1: X509v1Forms,
    private readonly refusalLog: RefusalLog,
  ) {}

  /** Certificates that come with the CRL are passed over: only a CA that is already known counts. */
  async store(crl: Crl, arrival: Arrival): Promise<Answer> {
    const result = await this.foreignCrls.store(`anonymous at ${arrival.peer}`, crl);
    const which = `The CRL of ${labelOf(crl.issuer)} from ${crl.thisUpdate.toISOString()}`;
    if (result === 'stored') return { status: 'done', summary: `${which} is stored.` };
    const [reason, cause] = NOT_STORED[result];
    const refusal = new Refusal(reason, `${which} is not stored: ${cause}.`);
    return refusedAnswer(await this.refusalLog.record(refusal, { ...arrival, protocol: PROTOCOL }));
  }

  async retrieve(issuers: readonly Name[], arrival: Arrival): Promise<Answer> {
    const profile = profileNamed(arrival.profile ?? PEM_PROFILE, await this.profiles.all());
    const found: CrlWithPath[] = [];
    const unknown: string[] = [];
    for (const name of new Map(issuers.map((issuer) => [comparableName(issuer), issuer])).values()) {
      const crls = await this.latestOf(name, profile.certificateVersion === 1);
      found.push(...crls);
      if (crls.length === 0) unknown.push(`No CRL of ${labelOf(name)} is held here.`);
    }
    if (found.length === 0) throw new Refusal('unknown-certificate', unknown.join(' '));
    return {
      status: 'done',
      summary: [...unknown, `The reply holds ${found.length} CRL${found.length > 1 ? 's' : ''}.`].join(' '),
      needsSummary: unknown.length > 0,
      encode: (lineEnd) => encodeCrlMessage(found, lineEnd),
    };
  }

  /** §2.3: an issuer has a latest CRL for each of its keys. */
  private async latestOf(name: Name, inVersion1: boolean): Promise<CrlWithPath[]> {
    const found: CrlWithPath[] = [];
    for (const key of await this.issuers.keysNamed(name)) {
      const crl = await (inVersion1 ? this.version1.crl(key) : this.crls.current(key));
      const certificates = inVersion1 ? await this.version1.chain(key) : key.chain.map(({ der }) => der);
      if (crl) found.push({ crl, certificates });
    }
    for (const { crl, signer } of await this.anchorCrls.of(name))
      if (!found.some((other) => other.crl.equals(crl))) found.push({ crl, certificates: [signer.der] });
    return found;
  }
}
