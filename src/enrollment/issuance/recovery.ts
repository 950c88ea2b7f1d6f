import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import { parseDuration } from '#config/values.js';
import { keyIdentity, type PublicKey } from '#pki/crypto/public-key.js';
import { comparableName, isEmptyName, type Name } from '#pki/x509/name.js';
import { Clock, later } from '#runtime/clock.js';
import { OperatorError } from '#runtime/operator-error.js';
import { Database } from '#store/database.js';
import { ArchivedKeyRow, CertificateRow } from '#store/entities/certificates.js';
import { RequestRow } from '#store/entities/requests.js';
import type { Change } from '#store/ledger.js';
import { selectRows, updateRow } from '#store/rows.js';
import { Vault } from '#store/vault.js';
import { CertificateFinder, subjectIs } from '../certificates/certificate-finder.js';
import { inLineOf, referenceTo } from '../certificates/certificate-matcher.js';
import { namesOfToken } from '../credentials/tokens.js';
import type { CertificateReference, EnrollmentOutcome, RequestBase } from '../model.js';
import { ownCertificate, reachesAsHolder, reachesAsRa } from '../policy/certificate-rights.js';
import {
  checkCredentialStatus,
  isEncryptionOnly,
  loadCredentialStatus,
  type CredentialStatus,
} from '../policy/credential-status.js';
import { checkAlgorithms } from '../policy/key-policy.js';
import { Profiles } from '../profiles/profiles.js';
import { orRefusal, Refusal } from '../refusal.js';
import type { Requester } from '../requester.js';
import { Admission } from './admission.js';
import { archivePlace } from './issuance-records.js';
import { OpenRequests } from './open-requests.js';
import { OutcomeReader } from './outcome-reader.js';
import { auditOf, baseRow, unsealRequest, sealRequest } from './request-rows.js';
import { PENDING_LIFETIME } from './stages.js';

/** The protocol must be able to encrypt the key for the requester before it asks for this. */
export interface RecoveryRequest extends RequestBase {
  readonly certificate: CertificateReference;
  /** The key that it will be encrypted to. */
  readonly recipient?: PublicKey;
}

export interface HistoryQuery {
  readonly subject?: Name;
  readonly publicKey?: PublicKey;
  readonly limit: number;
}

/** The condition and parameter for the keys meant: those described, or else the requester's own. */
function historyCondition(
  { subject, publicKey }: HistoryQuery,
  credentialStatus: CredentialStatus,
): [string, unknown] | undefined {
  if (publicKey) return ['key_identity = $1', keyIdentity(publicKey)];
  const name = subject && !isEmptyName(subject) ? comparableName(subject) : ownSubject(credentialStatus);
  if (name) return [subjectIs('$1'), name];
  const holder = ownCertificate(credentialStatus);
  return holder && [inLineOf('$1'), holder.id];
}

/** The comparable subject that the credential itself stands for. */
function ownSubject(credentialStatus: CredentialStatus): string | undefined {
  const { token, holder, isRaClient } = credentialStatus;
  if (isRaClient) return undefined;
  const ofToken = token && namesOfToken(token)?.subject;
  return ofToken ? comparableName(ofToken) : holder?.subject ? holder.comparableSubject : undefined;
}

/** Who may ask. Asking gives nothing by itself: an operator always decides. */
function mayAsk(credentialStatus: CredentialStatus, target: CertificateRow): boolean {
  if (reachesAsRa(credentialStatus, target) || reachesAsHolder(credentialStatus, target)) return true;
  // A signing and an encryption certificate from one token are separate lines with one subject.
  return ownSubject(credentialStatus) === target.comparableSubject && !isEncryptionOnly(credentialStatus);
}

/**
 * Anyone can copy an encrypted key from a request and have it archived under a name of their own
 * (RFC 4211 §4.2.1). So the requester needs the right to every certificate of the key. A concealed one
 * shows nothing about who has it.
 */
async function rivalClaim(
  manager: EntityManager,
  credentialStatus: CredentialStatus,
  target: CertificateRow,
): Promise<Refusal | undefined> {
  const clauses = 'WHERE key_identity = $1 AND lineage_id <> $2 AND NOT concealed';
  const others = await selectRows(manager, CertificateRow, clauses, [target.keyIdentity, target.lineageId]);
  if (others.every((other) => mayAsk(credentialStatus, other))) return undefined;
  return new Refusal(
    'not-authorized',
    'This key is also certified for someone else. Only an RA of all its profiles may ask for it.',
  );
}

/** Gives an archived key back (RFC 4210 §5.3.7), after approval. The outcome is `issued`, with the old certificate and its key. */
@Injectable()
export class Recovery {
  constructor(
    private readonly database: Database,
    private readonly vault: Vault,
    private readonly finder: CertificateFinder,
    private readonly profiles: Profiles,
    private readonly admission: Admission,
    private readonly openRequests: OpenRequests,
    private readonly outcomes: OutcomeReader,
    private readonly clock: Clock,
  ) {}

  /** The certificates whose archived keys the requester may ask for, newest first. */
  async archivedFor(requester: Requester, query: HistoryQuery): Promise<CertificateReference[]> {
    const { manager } = this.database;
    const credentialStatus = await loadCredentialStatus(manager, { requester });
    const [condition, parameter] = historyCondition(query, credentialStatus) ?? [];
    if (!condition) return [];
    const isArchived = 'id IN (SELECT certificate_id FROM archived_keys)';
    const clauses = `WHERE ${condition} AND ${isArchived} AND NOT concealed ORDER BY id DESC LIMIT $2`;
    const rows = await selectRows(manager, CertificateRow, clauses, [parameter, query.limit]);
    return rows.filter((row) => mayAsk(credentialStatus, row)).map(referenceTo);
  }

  async recover(request: RecoveryRequest, position = 0): Promise<EnrollmentOutcome> {
    const { manager } = this.database;
    const { requester, origin } = request;
    const now = this.clock.now();
    const query = { requester };
    const base = baseRow('recovery', request, now, position);
    const target = await this.finder.find(request.certificate);
    const refuse = async (refusal: Refusal): Promise<EnrollmentOutcome> =>
      this.outcomes.of(
        (await this.admission.admit({ kind: 'refuse', request, query, row: base, refusal })).row,
      );
    const credentialStatus = await loadCredentialStatus(manager, query);
    const isAllowed = target?.profile && !target.concealed && mayAsk(credentialStatus, target);
    if (
      !target?.profile ||
      !isAllowed ||
      !(await manager.existsBy(ArchivedKeyRow, { certificateId: target.id }))
    ) {
      return refuse(
        new Refusal(
          'not-authorized',
          'No key that this requester may ask for is archived for that certificate.',
        ),
      );
    }
    const profile = await this.profiles.get(target.profile);
    const objection =
      orRefusal(() => checkAlgorithms(request.recipient, origin.algorithms, profile, [])) ??
      (await rivalClaim(manager, credentialStatus, target));
    if (objection) return refuse(objection);
    const { approvals, confirmation } = profile;
    const row = {
      ...base,
      profile: target.profile,
      subject: target.subject,
      details: { ...base.details, serial: target.serial },
    };
    const recovery = {
      requester,
      certificateId: target.id,
      approvals,
      keepFor: parseDuration(confirmation.lateWait),
    };
    const fields = { sealed: sealRequest(this.vault, row.id, { origin, recovery }) };
    const stage = { status: 'pending', expiresAt: later(now, PENDING_LIFETIME) } as const;
    return this.outcomes.of(
      (
        await this.admission.admit({
          kind: 'wait',
          request,
          query,
          row,
          stage,
          issuer: target.issuer,
          fields,
        })
      ).row,
    );
  }

  /** Takes the row with this approval already counted. */
  async approve(change: Change, row: RequestRow): Promise<RequestRow> {
    const { manager, now } = change;
    const { recovery } = unsealRequest(this.vault, row);
    if (!recovery) throw new Error(`The request ${row.id} has lost its content.`);
    const { requester, certificateId, approvals, keepFor } = recovery;
    const credentialStatus = await loadCredentialStatus(manager, { requester });
    const target = await manager.findOneByOrFail(CertificateRow, { id: certificateId });
    const refusal =
      orRefusal(() => checkCredentialStatus(credentialStatus, 'finish', now)) ??
      (mayAsk(credentialStatus, target)
        ? undefined
        : new Refusal('not-authorized', 'The requester may no longer ask for it.')) ??
      (await rivalClaim(manager, credentialStatus, target));
    if (refusal) throw new OperatorError(`The key cannot be handed out. ${refusal.message}`);
    const profile = await this.profiles.get(target.profile ?? '');
    if (row.approvers.length < Math.max(approvals, profile.approvals))
      return updateRow(manager, RequestRow, row);

    const { sealedKey } = await manager.findOneByOrFail(ArchivedKeyRow, { certificateId });
    const sealed = sealRequest(this.vault, row.id, {
      privateKey: this.vault.open(archivePlace(certificateId), sealedKey),
    });
    change.audit(auditOf(row, 'key.recovered', row.requester, row.details.serial));
    return this.openRequests.close(
      change,
      row,
      { ...row, status: 'issued', certificateId, sealed, expiresAt: later(now, keepFor) },
      'late',
    );
  }
}
