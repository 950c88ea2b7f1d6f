import { ClockWatch, spansJump } from '#store/clock-watch.js';
import { Injectable } from '@nestjs/common';
import type { EntityManager } from 'typeorm';
import {
  IssuerUnavailable,
  UnprovenRefusal,
  type IssuedCertificate,
  type Issuer,
  type IssueResult,
} from '#issuers/issuer.js';
import { Issuers } from '#issuers/issuers.js';
import { placeOrder } from '#issuers/ordering.js';
import { Clock, later, MINUTE, SECOND } from '#runtime/clock.js';
import { Database } from '#store/database.js';
import { RequestRow } from '#store/entities/requests.js';
import { Ledger, type Change } from '#store/ledger.js';
import { Outbox, type Postponed } from '#store/outbox.js';
import { isUnsettled } from '#store/unsettled.js';
import { Vault } from '#store/vault.js';
import { changeStatus } from '../certificates/certificate-states.js';
import type { EnrollmentRequest } from '../model.js';
import { checkCredentialStatus, loadCredentialStatus } from '../policy/credential-status.js';
import type { Grant } from '../policy/decision.js';
import { checkEscrow } from '../policy/escrow.js';
import { lintOptionsOf } from '../policy/lint.js';
import { Policy, statusQuery } from '../policy/policy.js';
import { MessageProfiles } from '../profiles/message-profiles.js';
import { orRefusal, Refusal } from '../refusal.js';
import { draftCertificate } from './draft.js';
import { HungIssuers } from './hung-issuers.js';
import { IssuanceRecords } from './issuance-records.js';
import { IssuerPlaces } from './issuer-places.js';
import { findRequest, OpenRequests, type Answering } from './open-requests.js';
import { unsealRequest, sealRequest, type SealedRequest } from './request-rows.js';
import { ISSUANCE } from './stages.js';

/** Longer than an issuer may take to answer. */
const CLAIM = MINUTE;
const RETRY_AFTER = 5 * SECOND;
/** For each remote issuer: well below what the spool and the mail, or else the gateway, handle at once. */
const PLACES = { withWayBack: 8, connected: 128 };

interface Attempt {
  readonly row: RequestRow;
  readonly retryAfter?: number;
}

/** Such a proof holds only while the certificate stays secret, and a remote issuer may publish it. */
const provesByCertificate = ({ key }: EnrollmentRequest): boolean =>
  key.kind === 'supplied' &&
  key.possession.kind === 'deferred' &&
  key.possession.method === 'encrypted-certificate';

/** False unless the request is approved, and nobody else is at work on it. */
export async function claimRequest(manager: EntityManager, requestId: string, now: Date): Promise<boolean> {
  // A claim that ends too far ahead dates from before the clock was put back.
  const [, claimed] = await manager.query<[unknown, number]>(
    `UPDATE requests SET claimed_until = $3 WHERE id = $1 AND status = 'approved' AND (claimed_until BETWEEN $2 AND $4) IS NOT TRUE`,
    [requestId, now, later(now, CLAIM), later(now, 2 * CLAIM)],
  );
  return claimed > 0;
}

/** Gets approved requests signed. Policy is asked again, since profile and credential may have changed while they waited. */
@Injectable()
export class DeferredIssuance {
  private readonly places = new Map<string, IssuerPlaces>();
  private readonly hung = new HungIssuers();

  constructor(
    private readonly database: Database,
    private readonly ledger: Ledger,
    private readonly vault: Vault,
    private readonly issuers: Issuers,
    private readonly policy: Policy,
    private readonly messageProfiles: MessageProfiles,
    private readonly records: IssuanceRecords,
    private readonly openRequests: OpenRequests,
    private readonly clock: Clock,
    private readonly clockWatch: ClockWatch,
    outbox: Outbox,
  ) {
    outbox.handle(ISSUANCE, ({ requestId }) => this.attemptQueued(requestId), { atOnce: 64, perLane: 8 });
  }

  /** Tries once, now. Where the issuer is away, the request stays approved and the queue goes on trying. */
  async attempt(requestId: string, answering: Answering): Promise<RequestRow> {
    try {
      return (await this.claimAndTry(requestId, answering)).row;
    } catch (error) {
      if (error instanceof IssuerUnavailable) return this.load(requestId);
      throw error;
    }
  }

  private async attemptQueued(requestId: string): Promise<Postponed | undefined> {
    const unsettled = `SELECT FROM requests WHERE id = $1 AND ${isUnsettled('requests')}`;
    // It may have been rejected after the backup.
    if ((await this.database.manager.query<unknown[]>(unsettled, [requestId])).length > 0)
      return { retryAfter: RETRY_AFTER };
    const { row, retryAfter = RETRY_AFTER } = await this.claimAndTry(requestId, 'late');
    return row.status === 'approved' ? { retryAfter } : undefined;
  }

  private async claimAndTry(requestId: string, answering: Answering): Promise<Attempt> {
    const { manager } = this.database;
    const isClaimed = await claimRequest(manager, requestId, this.clock.now());
    const row = await this.load(requestId);
    if (!isClaimed) return { row };
    try {
      return await this.tryIssuer(row, answering);
    } finally {
      await manager.update(RequestRow, requestId, { claimedUntil: null });
    }
  }

  private async tryIssuer(row: RequestRow, answering: Answering): Promise<Attempt> {
    const unsealed = unsealRequest(this.vault, row);
    const { request } = unsealed;
    if (!request) throw new Error(`The request ${row.id} has lost its content.`);
    // Once a remote issuer has been asked, its answer must be collected whatever has changed here.
    const grant =
      unsealed.order?.grant ?? (await this.policy.judge(request, { admittedUnder: row.profile ?? '' }));
    const wouldEnd = grant instanceof Refusal || grant.notAfter <= this.clock.now();
    // A refusal is final, and the clock may be its only cause.
    if (wouldEnd && spansJump(await this.clockWatch.time(), row.createdAt))
      return { row, retryAfter: MINUTE };
    if (grant instanceof Refusal) return { row: await this.refuse(row.id, grant, answering) };

    const issuer = await this.issuers.get(grant.profile.issuer);
    if (!issuer.isLocal && provesByCertificate(request)) {
      const message = 'This CA needs proof of the key before it issues. Ask for a challenge (challengeResp).';
      return { row: await this.refuse(row.id, new Refusal('possession-missing', message), answering) };
    }
    const ask = (): Promise<Attempt> => this.ask(issuer, row, { ...unsealed, request }, grant, answering);
    if (issuer.isLocal || answering === 'late') return ask();
    // A hung issuer is left to the queue, whose attempts find out when it is back.
    const askUnlessHung = async (): Promise<Attempt> => (this.hung.has(issuer.name) ? { row } : ask());
    return (await this.placesAt(issuer, request).run(askUnlessHung)) ?? { row };
  }

  private placesAt({ name }: Issuer, { origin }: EnrollmentRequest): IssuerPlaces {
    const kind = origin.wayBack ? 'withWayBack' : 'connected';
    const places = this.places.get(`${kind} ${name}`) ?? new IssuerPlaces(PLACES[kind]);
    this.places.set(`${kind} ${name}`, places);
    return places;
  }

  private async ask(
    issuer: Issuer,
    row: RequestRow,
    unsealed: SealedRequest & { request: EnrollmentRequest },
    grant: Grant,
    answering: Answering,
  ): Promise<Attempt> {
    const { request } = unsealed;
    let { order } = unsealed;
    const nothingIssued = !order || order.onlyRefused === true;
    if (!order) {
      const { content, privateKey } = await draftCertificate(request, grant);
      order = { content, grant };
      unsealed = { ...unsealed, privateKey };
    }
    // Stored first, since this attempt may leave a certificate and no trace of its answer.
    order = { ...order, onlyRefused: false };
    if (nothingIssued && !issuer.isLocal) await this.save(row.id, { ...unsealed, order });
    const placed = { id: row.id, content: order.content, state: order.state, publish: request.publish };
    const lintOptions = lintOptionsOf(grant.profile, this.messageProfiles);
    let result: IssueResult;
    try {
      result = await this.hung.watch(issuer.name, () =>
        placeOrder(issuer, placed, this.clock.now(), lintOptions),
      );
    } catch (error) {
      if (nothingIssued && error instanceof UnprovenRefusal)
        await this.save(row.id, { ...unsealed, order: { ...order, onlyRefused: true } });
      throw error;
    }
    if (result.kind === 'refused')
      return { row: await this.refuse(row.id, new Refusal('rejected', result.message), answering) };
    if (result.kind === 'pending') {
      await this.save(row.id, { ...unsealed, order: { ...order, state: result.state } });
      return { row, retryAfter: result.retryAfter };
    }
    const signed = {
      request,
      grant,
      issued: result,
      privateKey: unsealed.privateKey,
      isLocal: issuer.isLocal,
    };
    return { row: await this.ledger.write((change) => this.commit(change, row.id, signed, answering)) };
  }

  private async commit(
    change: Change,
    requestId: string,
    signed: {
      request: EnrollmentRequest;
      grant: Grant;
      issued: IssuedCertificate;
      privateKey: Buffer | undefined;
      isLocal: boolean;
    },
    answering: Answering,
  ): Promise<RequestRow> {
    const row = await this.load(requestId, change);
    if (row.status !== 'approved') return row;
    const credentialStatus = await loadCredentialStatus(change.manager, statusQuery(signed.request));
    const record = this.records.prepare(
      { ...signed, row, token: credentialStatus.token, isLate: answering === 'late' },
      change.now,
    );
    const refusal = orRefusal(() => {
      checkCredentialStatus(credentialStatus, 'finish', change.now);
      checkEscrow(record.keyUse, credentialStatus);
    });
    if (refusal && signed.isLocal)
      return this.openRequests.refuse(change, row, refusal, 'gateway', answering);

    // A remote issuer's certificate exists whether or not it is still wanted, so it is stored and revoked.
    const certificate = refusal
      ? { ...record.certificate, status: 'unconfirmed' as const }
      : record.certificate;
    await this.records.store(change, [{ ...record, certificate }]);
    const closed = await this.openRequests.close(change, row, record.request, answering);
    if (refusal)
      await changeStatus(change, certificate, {
        actor: 'gateway',
        reason: 'privilegeWithdrawn',
        note: refusal.message,
      });
    return closed;
  }

  private refuse(requestId: string, refusal: Refusal, answering: Answering): Promise<RequestRow> {
    return this.ledger.write(async (change) => {
      const row = await this.load(requestId, change);
      return row.status === 'approved'
        ? this.openRequests.refuse(change, row, refusal, 'gateway', answering)
        : row;
    });
  }

  private async save(id: string, unsealed: SealedRequest): Promise<void> {
    await this.database.manager.update(
      RequestRow,
      { id, status: 'approved' },
      { sealed: sealRequest(this.vault, id, unsealed) },
    );
  }

  private async load(requestId: string, change?: Change): Promise<RequestRow> {
    const row = await findRequest((change ?? this.database).manager, requestId);
    if (!row) throw new Error(`The request ${requestId} is missing.`);
    return row;
  }
}
