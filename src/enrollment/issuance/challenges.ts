import { Injectable } from '@nestjs/common';
import { secretsEqual, sha256 } from '#pki/crypto/digest.js';
import { Database } from '#store/database.js';
import { RequestRow } from '#store/entities/requests.js';
import { Ledger } from '#store/ledger.js';
import { updateRow } from '#store/rows.js';
import { Vault } from '#store/vault.js';
import type { EnrollmentOutcome, EnrollmentRequest } from '../model.js';
import { Policy } from '../policy/policy.js';
import { Refusal } from '../refusal.js';
import { identify } from '../requester.js';
import { DeferredIssuance } from './deferred-issuance.js';
import { findRequest, OpenRequests, type Answering } from './open-requests.js';
import { OutcomeReader } from './outcome-reader.js';
import { auditOf, unsealRequest, sealRequest } from './request-rows.js';
import { announceStage, nextStage } from './stages.js';

export interface MailboxChallenge {
  readonly address: string;
  readonly code: string;
  readonly expiresAt: Date | null;
}

/** Takes the answers to challenges, and moves their requests on. */
@Injectable()
export class Challenges {
  constructor(
    private readonly database: Database,
    private readonly ledger: Ledger,
    private readonly vault: Vault,
    private readonly policy: Policy,
    private readonly deferredIssuance: DeferredIssuance,
    private readonly openRequests: OpenRequests,
    private readonly outcomes: OutcomeReader,
  ) {}

  /**
   * The caller has checked that the answer comes from the request's own sender: there is one try, and a
   * wrong answer ends the request. A repeat gets the present outcome.
   */
  async answerKeyChallenge(
    requestId: string,
    isRight: (secret: Buffer) => boolean,
  ): Promise<EnrollmentOutcome> {
    const row = await findRequest(this.database.manager, requestId);
    if (!row) throw new Refusal('unknown-transaction', 'There is no such challenge.');
    const { request, challenge } = unsealRequest(this.vault, row);
    if (challenge?.kind !== 'key' || request?.key.kind !== 'supplied') return this.outcomes.handOver(row);
    const proven: EnrollmentRequest = {
      ...request,
      key: { ...request.key, possession: { kind: 'valid', algorithms: [], byDecryption: true } },
    };
    const failure = new Refusal(
      'possession-failed',
      'The answer to the challenge is wrong, so possession of the key is not proven.',
    );
    return this.outcomes.handOver(
      await this.moveOn(row, isRight(challenge.secret) ? proven : failure, 'inline'),
    );
  }

  /** What to mail, for a request that waits for the owner of a mailbox. */
  async mailboxChallenge(requestId: string): Promise<MailboxChallenge | undefined> {
    const row = await findRequest(this.database.manager, requestId);
    const challenge = row && unsealRequest(this.vault, row).challenge;
    return row && challenge?.kind === 'mailbox'
      ? { address: challenge.address, code: challenge.code, expiresAt: row.expiresAt }
      : undefined;
  }

  /** Undefined where no request waits for this code. A wrong code changes nothing, or a stranger could end the request. */
  async answerMailboxChallenge(requestId: string, code: string): Promise<EnrollmentOutcome | undefined> {
    const row = await findRequest(this.database.manager, requestId);
    const { request, challenge } = row ? unsealRequest(this.vault, row) : {};
    if (!row || !request || challenge?.kind !== 'mailbox') return undefined;
    if (!secretsEqual(sha256(Buffer.from(code.toLowerCase())), sha256(Buffer.from(challenge.code))))
      return undefined;
    return this.outcomes.of(
      await this.moveOn(
        row,
        { ...request, requester: { kind: 'mailbox', address: challenge.address } },
        'late',
      ),
    );
  }

  private async moveOn(
    seen: RequestRow,
    proven: EnrollmentRequest | Refusal,
    answering: Answering,
  ): Promise<RequestRow> {
    const grant =
      proven instanceof Refusal
        ? proven
        : await this.policy.judge(proven, { admittedUnder: seen.profile ?? '', mayStayNameless: true });
    const row = await this.ledger.write(async (change) => {
      const present = (await findRequest(change.manager, seen.id)) ?? seen;
      // Another answer came first.
      if (!seen.sealed || !present.sealed?.equals(seen.sealed)) return present;
      const refuse = (refusal: Refusal): Promise<RequestRow> =>
        this.openRequests.refuse(change, present, refusal, present.requester, answering);
      if (proven instanceof Refusal) return refuse(proven);
      if (grant instanceof Refusal) return refuse(grant);
      if (present.expiresAt && present.expiresAt <= change.now)
        return refuse(new Refusal('lapsed', 'The challenge was answered too late.'));

      const stage = nextStage(proven, grant, change.now);
      const { status, expiresAt, challenge } = stage;
      const sealed = sealRequest(this.vault, present.id, {
        origin: proven.origin,
        request: proven,
        challenge,
      });
      const details = { ...present.details, possession: 'valid' };
      const moved = {
        ...present,
        status,
        expiresAt,
        sealed,
        details,
        requester: identify(proven.requester).label,
        updatedAt: change.now,
      };
      change.audit(auditOf(moved, 'request.proven'));
      announceStage(change, moved, stage, grant.profile.issuer);
      return updateRow(change.manager, RequestRow, moved);
    });
    return row.status === 'approved' ? this.deferredIssuance.attempt(row.id, answering) : row;
  }
}
