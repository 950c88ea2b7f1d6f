import { Injectable } from '@nestjs/common';
import { decodePublicKey, type PublicKey } from '#pki/crypto/public-key.js';
import { decodeCertificate } from '#pki/x509/certificate.js';
import type { Json } from '#store/codec.js';
import { Database } from '#store/database.js';
import { CertificateRow, countsAsRevoked } from '#store/entities/certificates.js';
import { RequestRow } from '#store/entities/requests.js';
import { Ledger, type Change } from '#store/ledger.js';
import { selectRows } from '#store/rows.js';
import { changeStatus, confirm } from './certificates/certificate-states.js';
import { findRequest, OpenRequests } from './issuance/open-requests.js';
import { OutcomeReader } from './issuance/outcome-reader.js';
import { transactionKey } from './issuance/request-rows.js';
import type { EnrollmentOutcome } from './model.js';
import { checkNotRasOwn } from './policy/certificate-rights.js';
import { checkCredentialStatus, loadCredentialStatus } from './policy/credential-status.js';
import { checkEscrow } from './policy/escrow.js';
import { checkAlgorithms } from './policy/key-policy.js';
import { isSigningCertificate } from './policy/key-usages.js';
import { DEFAULT_PROFILE } from './profiles/initial-profiles.js';
import { Profiles } from './profiles/profiles.js';
import { Refusal } from './refusal.js';
import { holderIdOf, identify, type Requester } from './requester.js';

/** One admitted request of a transaction. */
export interface Part {
  readonly requestId: string;
  readonly profile: string;
  readonly protocolState: Json;
  /** The hash of the message that opened the transaction. */
  readonly opening: Buffer | undefined;
  /** Set once there is one. It may be concealed or revoked: hand out only what `outcome` gives. */
  readonly certificate: CertificateRow | undefined;
  /** Whether this is the credential that made the request. Anonymous is the same as anonymous. */
  isFrom(requester: Requester): boolean;
  /** Throws unless its profile takes these algorithms: a later message meets the same bar as the first. */
  checkAlgorithms(algorithms: readonly string[]): void;
  publicKey(): PublicKey | undefined;
  /** Call when the outcome goes to the requester: for a late certificate it starts the time to confirm. */
  outcome(): Promise<EnrollmentOutcome>;
}

export interface Confirmation {
  readonly part: Part;
  readonly accepted: boolean;
  /** The client's words, for the audit trail. */
  readonly note?: string;
}

/** What follows a request: polling, confirmation, withdrawal. The protocol decides who may speak in a transaction. */
@Injectable()
export class Transactions {
  constructor(
    private readonly database: Database,
    private readonly ledger: Ledger,
    private readonly profiles: Profiles,
    private readonly outcomes: OutcomeReader,
    private readonly openRequests: OpenRequests,
  ) {}

  /** The parts of the latest transaction with this id, in the order of their message; none for an unknown id. */
  async find(protocol: string, id: string): Promise<Part[]> {
    const latest =
      'SELECT opening FROM requests WHERE transaction_id = $1 ORDER BY created_at DESC, id DESC LIMIT 1';
    const clauses = `WHERE transaction_id = $1 AND opening = (${latest}) ORDER BY position`;
    const rows = await selectRows(this.database.manager, RequestRow, clauses, [transactionKey(protocol, id)]);
    return Promise.all(rows.map((row) => this.partOf(row)));
  }

  async findRequest(requestId: string): Promise<Part | undefined> {
    const row = await findRequest(this.database.manager, requestId);
    return row && row.kind !== 'revocation' ? this.partOf(row) : undefined;
  }

  /** All or nothing. A rejected certificate is revoked (RFC 4210 §4.2.2.2); saying the same again changes nothing. */
  async confirm(requester: Requester, confirmations: readonly Confirmation[]): Promise<void> {
    await this.ledger.write(async (change) => {
      const actor = identify(requester).label;
      const credentialStatus = await loadCredentialStatus(change.manager, { requester });
      for (const { part, accepted, note } of confirmations) {
        const row = await this.certificateOf(change, part);
        if (!row) continue;
        checkNotRasOwn(credentialStatus, row);
        if (row.status !== 'unconfirmed') {
          if (accepted && countsAsRevoked(row))
            throw new Refusal(
              'already-revoked',
              `The certificate ${row.serial} is revoked, and can no longer be confirmed.`,
            );
          if (!accepted && !countsAsRevoked(row))
            throw new Refusal(
              'already-confirmed',
              `The certificate ${row.serial} is already confirmed. Ask for its revocation.`,
            );
        } else if (!accepted) {
          await this.discard(change, row, actor, note);
        } else {
          if (row.confirmBy && row.confirmBy < change.now)
            throw new Refusal('already-revoked', `The confirmation of ${row.serial} comes too late.`);
          if (holderIdOf(requester) !== row.id) checkCredentialStatus(credentialStatus, 'finish', change.now);
          if (row.concealed) await this.checkNotArchivedSince(change, requester, row);
          await confirm(change, row, actor);
        }
      }
    });
  }

  /** The requester gives up: what waits is withdrawn, and what is unconfirmed is revoked. */
  async abandon(requester: Requester, parts: readonly Part[], note?: string): Promise<void> {
    const actor = identify(requester).label;
    await this.ledger.write(async (change) => {
      for (const part of parts) {
        const row = await findRequest(change.manager, part.requestId);
        // An approved request may be at a remote issuer; its certificate will lapse unconfirmed.
        if (row?.status === 'pending' || row?.status === 'challenged') {
          await this.openRequests.refuse(
            change,
            row,
            new Refusal('lapsed', 'The requester withdrew the request.'),
            actor,
            'inline',
          );
        }
        const certificate = await this.certificateOf(change, part);
        if (certificate?.status !== 'unconfirmed') continue;
        checkNotRasOwn(await loadCredentialStatus(change.manager, { requester }), certificate);
        await this.discard(change, certificate, actor, note);
      }
    });
  }

  /** A concealed certificate does not keep its key from being archived. */
  private async checkNotArchivedSince(
    { manager }: Change,
    requester: Requester,
    row: CertificateRow,
  ): Promise<void> {
    const credentialStatus = await loadCredentialStatus(manager, { requester, keyIdentity: row.keyIdentity });
    checkEscrow({ signs: isSigningCertificate(row), archives: false }, credentialStatus);
  }

  private certificateOf({ manager }: Change, { requestId }: Part): Promise<CertificateRow | null> {
    return manager.findOneBy(CertificateRow, { requestId });
  }

  private discard(change: Change, row: CertificateRow, actor: string, note = ''): Promise<void> {
    return changeStatus(change, row, {
      actor,
      reason: 'cessationOfOperation',
      byHolder: true,
      note: `rejected by its requester ${note.slice(0, 500)}`.trim(),
    });
  }

  private async partOf(row: RequestRow): Promise<Part> {
    const certificate = row.certificateId
      ? await this.database.manager.findOneByOrFail(CertificateRow, { id: row.certificateId })
      : undefined;
    const profile = await this.profiles.get(row.profile ?? DEFAULT_PROFILE);
    return {
      requestId: row.id,
      profile: row.profile ?? '',
      protocolState: row.protocolState,
      opening: row.opening ?? undefined,
      certificate,
      isFrom: (requester) => identify(requester).key === row.credential,
      checkAlgorithms: (algorithms) => checkAlgorithms(undefined, algorithms, profile, []),
      publicKey: () =>
        row.publicKey
          ? decodePublicKey(row.publicKey)
          : certificate && decodeCertificate(certificate.der).publicKey,
      outcome: () => this.outcomes.handOver(row),
    };
  }
}
