import { Injectable } from '@nestjs/common';
import { isMapping } from '#config/yaml-file.js';
import { printable, quoted } from '#pki/text.js';
import { KEY_PURPOSES, keyPurposesIn, keyUsagesIn } from '#pki/x509/extensions.js';
import { formatGeneralName } from '#pki/x509/general-name.js';
import { formatName } from '#pki/x509/name.js';
import { Clock } from '#runtime/clock.js';
import { NotFound } from '#runtime/not-found.js';
import { pack } from '#store/codec.js';
import { Database } from '#store/database.js';
import { CertificateRow } from '#store/entities/certificates.js';
import { RequestRow, type RequestDetails, type RequestStatus } from '#store/entities/requests.js';
import { fetchPage, type Page } from '#store/page.js';
import { byId, selectWhereIn } from '#store/rows.js';
import { Vault } from '#store/vault.js';
import { CertificateFinder } from './certificates/certificate-finder.js';
import { findRequest, isOpen } from './issuance/open-requests.js';
import { unsealRequest } from './issuance/request-rows.js';
import type { Grant } from './policy/decision.js';
import { Policy } from './policy/policy.js';
import { Profiles } from './profiles/profiles.js';
import { Refusal } from './refusal.js';

const DIGEST_BYTES = 6;

type Shown =
  | 'id'
  | 'kind'
  | 'status'
  | 'profile'
  | 'subject'
  | 'requester'
  | 'protocol'
  | 'protocolVersion'
  | 'transport'
  | 'peer';

export type RequestView = Pick<
  RequestRow,
  Shown | 'algorithms' | 'exchangeId' | 'reason' | 'message' | 'approvers' | 'createdAt'
> &
  Omit<RequestDetails, 'serial'> & {
    /** Of the certificate that was issued, revoked or recovered. */
    readonly serial: string | null;
    /** The serial number of the certificate that the request says it renews. */
    readonly renews: string | null;
    /** Whom the answer goes to, where the way back names someone. It proves nothing. */
    readonly replyTo: string | null;
  };

export interface GrantView {
  readonly issuer: string;
  readonly subject: string;
  readonly names: readonly string[];
  readonly isCa: boolean;
  readonly keyUsages: readonly string[];
  readonly extendedKeyUsages: readonly string[];
  readonly notAfter: Date;
  readonly approvalsNeeded: number;
}

/** What an approver should know about a request that waits. */
export interface Preview {
  readonly wouldIssue?: GrantView;
  /** Why it could not be issued as it stands. */
  readonly obstacle?: string;
  /** Active certificates with the same subject, which the request would renew or rival. */
  readonly activeWithSameSubject?: readonly string[];
  /** Stands for all that an approver of a pending request decides on, so that an approval can name what it saw. */
  readonly digest?: string;
}

export function viewGrant({ profile, subject, names, extensions, notAfter, approvals }: Grant): GrantView {
  const nameOf = (oid: string): string =>
    Object.entries(KEY_PURPOSES).find(([, value]) => value === oid)?.[0] ?? oid;
  return {
    issuer: profile.issuer,
    subject: formatName(subject),
    names: profile.certificateVersion === 1 ? [] : names.map(formatGeneralName),
    isCa: profile.ca !== undefined,
    keyUsages: keyUsagesIn(extensions) ?? [],
    extendedKeyUsages: keyPurposesIn(extensions)?.map(nameOf) ?? [],
    notAfter,
    approvalsNeeded: approvals,
  };
}

function viewRequest(row: RequestRow, certificate: CertificateRow | undefined): RequestView {
  const { id, kind, status, profile, subject, requester, protocol, protocolVersion, transport, peer } = row;
  const { algorithms, exchangeId, reason, message, approvers, createdAt } = row;
  const { serial: named = null, ...details } = row.details;
  const isAboutNamed = kind === 'revocation' || kind === 'recovery';
  return {
    ...{ id, kind, status, profile, subject, ...details },
    serial: isAboutNamed ? named : (certificate?.serial ?? null),
    renews: isAboutNamed ? null : named,
    replyTo: isMapping(row.replyTo) && typeof row.replyTo.to === 'string' ? printable(row.replyTo.to) : null,
    ...{
      requester,
      protocol,
      protocolVersion,
      transport,
      peer,
      algorithms,
      exchangeId,
      reason,
      message,
      approvers,
      createdAt,
    },
  };
}

/** Requests as operators see them. */
@Injectable()
export class Requests {
  constructor(
    private readonly database: Database,
    private readonly vault: Vault,
    private readonly policy: Policy,
    private readonly profiles: Profiles,
    private readonly finder: CertificateFinder,
    private readonly clock: Clock,
  ) {}

  async list(filter: { status?: RequestStatus }, page: Page = {}): Promise<RequestView[]> {
    const query = this.database.manager.createQueryBuilder(RequestRow, 'request');
    if (filter.status) query.where({ status: filter.status });
    return this.view(await fetchPage(query, page));
  }

  async show(id: string): Promise<RequestView & Preview> {
    const row = await findRequest(this.database.manager, id);
    const [view] = await this.view(row ? [row] : []);
    if (!row || !view) throw new NotFound(`There is no request ${quoted(id)}.`);
    return { ...view, ...(await this.preview(row)) };
  }

  async view(rows: readonly RequestRow[]): Promise<RequestView[]> {
    const ids = rows.map(({ certificateId }) => certificateId);
    const certificates = byId(await selectWhereIn(this.database.manager, CertificateRow, 'id', ids));
    return rows.map((row) => viewRequest(row, certificates.get(row.certificateId ?? '')));
  }

  async preview(row: RequestRow): Promise<Preview> {
    const { request } = isOpen(row) ? unsealRequest(this.vault, row) : {};
    const verdict = request && (await this.policy.judge(request, { admittedUnder: row.profile ?? '' }));
    const grant = verdict instanceof Refusal ? undefined : verdict;
    const namesakes = grant && row.subject !== '' ? await this.finder.withSubject(grant.subject, 10) : [];
    const active = namesakes
      .filter(({ status, notAfter }) => status === 'active' && notAfter > this.clock.now())
      .map(({ serial }) => serial);
    return {
      ...(verdict instanceof Refusal && { obstacle: verdict.message }),
      ...(grant && { wouldIssue: viewGrant(grant), activeWithSameSubject: active }),
      ...(row.status === 'pending' && { digest: await this.digestOf(row, grant, active) }),
    };
  }

  /**
   * Leaves out the approvers and the dates, which move on by themselves. It is keyed, so that although it is
   * short nobody can search for other names with the same digest.
   */
  private async digestOf(
    row: RequestRow,
    grant: Grant | undefined,
    rivals: readonly string[],
  ): Promise<string> {
    const { id, requester, subject, details } = row;
    const { names, serial } = details;
    const profile = grant?.profile ?? (await this.profiles.find(row.profile ?? ''));
    const granted = grant && [grant.subject.der, grant.extensions, grant.approvals, grant.revokesPredecessor];
    const decidedOn = pack([id, requester, subject, names, serial, profile, granted, rivals.toSorted()]);
    return this.vault.mac('request digest', decidedOn).toString('hex', 0, DIGEST_BYTES);
  }
}
