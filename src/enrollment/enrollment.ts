import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import { Issuers } from '#issuers/issuers.js';
import { placeOrder } from '#issuers/ordering.js';
import { Batcher } from '#runtime/batcher.js';
import { Clock } from '#runtime/clock.js';
import { Database } from '#store/database.js';
import type { RequestRow } from '#store/entities/requests.js';
import { isNotOutage } from '#store/errors.js';
import { Vault } from '#store/vault.js';
import { SharedTokens } from './credentials/shared-tokens.js';
import { Admission, type Proposal } from './issuance/admission.js';
import { DeferredIssuance } from './issuance/deferred-issuance.js';
import { draftCertificate } from './issuance/draft.js';
import { IssuanceRecords } from './issuance/issuance-records.js';
import { issuedOutcome, OutcomeReader } from './issuance/outcome-reader.js';
import { countsAsNew, loadEarlier, repeatKeyOf } from './issuance/repeats.js';
import { enrollmentRow, unsealRequest, sealRequest } from './issuance/request-rows.js';
import { nextStage } from './issuance/stages.js';
import type { EnrollmentOutcome, EnrollmentRequest } from './model.js';
import {
  loadCredentialStatuses,
  type CredentialStatus,
  type StatusQuery,
} from './policy/credential-status.js';
import { Policy, statusQuery } from './policy/policy.js';
import { orRefusal, Refusal } from './refusal.js';
import { checkRequestSize } from './request-size.js';
import { tokenIdOf } from './requester.js';

interface Lookup {
  readonly request: EnrollmentRequest;
  readonly query: StatusQuery;
}

interface Known {
  readonly credentialStatus: CredentialStatus;
  readonly earlier: RequestRow | undefined;
}

function isUnproven({ key }: EnrollmentRequest): boolean {
  return (
    key.kind === 'supplied' && (key.possession.kind === 'invalid' || key.possession.kind === 'unsupported')
  );
}

/** The one way to get a certificate: look for a repeat, ask policy, sign, commit, and only then answer. */
@Injectable()
export class Enrollment {
  private readonly lookups = new Batcher((lookups: Lookup[]) => this.lookUp(lookups), isNotOutage);

  constructor(
    private readonly database: Database,
    private readonly vault: Vault,
    private readonly sharedTokens: SharedTokens,
    private readonly issuers: Issuers,
    private readonly policy: Policy,
    private readonly records: IssuanceRecords,
    private readonly admission: Admission,
    private readonly deferredIssuance: DeferredIssuance,
    private readonly outcomes: OutcomeReader,
    private readonly settings: Settings,
    private readonly clock: Clock,
  ) {}

  /**
   * A refusal is an outcome, and is audited. This throws only where the gateway itself fails.
   * @param position the request's place among those of its message.
   */
  async enroll(request: EnrollmentRequest, position = 0): Promise<EnrollmentOutcome> {
    const query = statusQuery(request);
    const { credentialStatus, earlier } =
      this.presume(request) ?? (await this.lookups.add({ request, query }));
    if (
      earlier &&
      !isUnproven(request) &&
      !(await countsAsNew(this.database.manager, request, earlier, this.clock.now()))
    ) {
      return this.outcomes.handOver(earlier);
    }
    const proposal = await this.propose({ request, query }, credentialStatus, position);
    const { row, isRepeat } = await this.admission.admit(proposal);
    if (isRepeat) return this.outcomes.handOver(row);
    if (proposal.kind === 'issue' && row.status === 'issued') {
      return issuedOutcome(row, proposal.record.certificate, unsealRequest(this.vault, row).privateKey);
    }
    return this.outcomes.handOver(
      row.status === 'approved' ? await this.deferredIssuance.attempt(row.id, 'inline') : row,
    );
  }

  /**
   * Spares the look-up for a shared token: the commit finds a repeat or a compromised key all the same, at
   * the cost of a wasted signature. A generated key would be too much to waste.
   */
  private presume({ requester, key }: EnrollmentRequest): Known | undefined {
    const token = key.kind === 'supplied' && this.sharedTokens.recall(tokenIdOf(requester) ?? '');
    if (!token) return undefined;
    return {
      credentialStatus: { token, holderKeyIsCompromised: false, requestedKeyIsCompromised: false },
      earlier: undefined,
    };
  }

  private async lookUp(lookups: readonly Lookup[]): Promise<Known[]> {
    const { manager } = this.database;
    const [credentialStatusOf, earlier] = await Promise.all([
      loadCredentialStatuses(
        manager,
        lookups.map(({ query }) => query),
      ),
      loadEarlier(
        manager,
        lookups.map(({ request }) => request),
      ),
    ]);
    return lookups.map(({ request, query }) => ({
      credentialStatus: credentialStatusOf(query),
      earlier: earlier.get(repeatKeyOf(request)),
    }));
  }

  private async propose(
    { request, query }: Lookup,
    credentialStatus: CredentialStatus,
    position: number,
  ): Promise<Proposal> {
    const now = this.clock.now();
    const grant =
      orRefusal(() => checkRequestSize(request, this.settings.limits)) ??
      (await this.policy.judge(request, { credentialStatus }));
    const row = enrollmentRow(request, grant instanceof Refusal ? undefined : grant, now, position);
    const { key, origin } = request;
    const common = { request, query, row, isUnproven: isUnproven(request) };
    if (grant instanceof Refusal) return { ...common, kind: 'refuse', refusal: grant };

    const issuer = await this.issuers.get(grant.profile.issuer);
    const stage = nextStage(request, grant, now);
    if (stage.status !== 'approved' || !issuer.isLocal) {
      const sealed = sealRequest(this.vault, row.id, { origin, request, challenge: stage.challenge });
      const publicKey = key.kind === 'supplied' ? key.publicKey.der : null;
      return { ...common, kind: 'wait', stage, issuer: issuer.name, fields: { sealed, publicKey } };
    }

    const { content, privateKey } = await draftCertificate(request, grant);
    const issued = await placeOrder(issuer, { id: row.id, content }, now);
    if (issued.kind === 'pending') throw new Error(`The local issuer ${issuer.name} must not defer.`);
    if (issued.kind === 'refused')
      return { ...common, kind: 'refuse', refusal: new Refusal('rejected', issued.message) };
    const record = this.records.prepare(
      { request, row, grant, token: credentialStatus.token, issued, privateKey, isLate: false },
      now,
    );
    return { ...common, kind: 'issue', record };
  }
}
