import { Injectable } from '@nestjs/common';
import { formatSerial } from '../pki/serial.js';
import { later, MINUTE } from '../runtime/clock.js';
import { CertificateRow } from '../store/entities/certificates.js';
import { RequestRow } from '../store/entities/requests.js';
import { Ledger, type Change } from '../store/ledger.js';
import { insertRows } from '../store/rows.js';
import { CertificateFinder } from './certificates/certificate-finder.js';
import { changeStatus, checkStatusChange, reportCompromise } from './certificates/certificate-states.js';
import { refusedOutcome } from './issuance/outcomes.js';
import { loadEarlier } from './issuance/repeats.js';
import { auditOf, baseRow, refusedFields } from './issuance/request-rows.js';
import type { RevocationOutcome, RevocationRequest } from './model.js';
import { checkAlgorithms } from './policy/key-policy.js';
import { checkStanding, loadStanding, raProfilesOf, type Standing } from './policy/standing.js';
import type { Profile } from './profiles/profile.js';
import { Profiles } from './profiles/profiles.js';
import { orRefusal, Refusal } from './refusal.js';
import { identify } from './requester.js';

const CLOCK_TOLERANCE = 5 * MINUTE;

/** Throws unless the requester may make this change. Tells whether it is the holder's own wish. */
function authorize(
  { requester, reason }: RevocationRequest,
  standing: Standing,
  target: CertificateRow,
  now: Date,
): { byHolder: boolean } {
  if (requester.kind === 'operator') return { byHolder: false };
  const { holder } = standing;
  const isRelease = reason === 'removeFromCRL';
  // Giving up one's own certificate needs no standing: it may be on hold, expired or unconfirmed.
  const isOwn =
    holder?.id === target.id ||
    (requester.kind === 'revocation-secret' && requester.certificateId === target.id);
  if (isOwn && !isRelease) return { byHolder: true };

  checkStanding(standing, 'act', now);
  if (holder?.lineageId === target.lineageId && !isRelease) return { byHolder: true };
  if (requester.kind === 'ra' && raProfilesOf(standing).includes(target.profile ?? ''))
    return { byHolder: false };
  throw new Refusal(
    'not-authorized',
    isRelease
      ? 'Only an operator or an RA of its profile can release a certificate from hold.'
      : 'This credential has no right over that certificate. Sign the request with the certificate itself or one of its renewals.',
  );
}

/** The one way to revoke, hold or release a certificate on someone's request. */
@Injectable()
export class Revocation {
  constructor(
    private readonly ledger: Ledger,
    private readonly finder: CertificateFinder,
    private readonly profiles: Profiles,
  ) {}

  /** A refusal is an outcome, and is audited. A repeat changes nothing, so a replayed hold cannot undo a release. */
  async revoke(request: RevocationRequest, position = 0): Promise<RevocationOutcome> {
    const found = request.certificate && (await this.finder.find(request.certificate));
    const profiles = await this.profiles.all();
    return this.ledger.write(async (change) => {
      const { manager } = change;
      const { repeat } = request;
      const [earlier] = repeat ? (await loadEarlier(manager, [{ repeat }])).values() : [];
      const id = earlier ? earlier.certificateId : found?.id;
      const target = id ? await manager.findOneByOrFail(CertificateRow, { id }) : undefined;
      const row = earlier ?? (await this.decide(change, request, position, target, profiles));
      return row.status === 'revoked' && target
        ? { kind: 'revoked', requestId: row.id, keyId: target.keyId, serial: target.serial }
        : refusedOutcome(row);
    });
  }

  private async decide(
    change: Change,
    request: RevocationRequest,
    position: number,
    target: CertificateRow | undefined,
    profiles: ReadonlyMap<string, Profile>,
  ): Promise<RequestRow> {
    const { requester, reason, invalidityDate, origin } = request;
    const standing = await loadStanding(change.manager, { requester });
    const serial = request.certificate && formatSerial(request.certificate.serial).slice(0, 100);
    const isLateCompromise =
      requester.kind === 'operator' &&
      reason === 'keyCompromise' &&
      target?.status === 'revoked' &&
      target.revocationReason !== reason;
    const verdict = orRefusal(() => {
      if (!target)
        throw new Refusal(
          'unknown-certificate',
          serial === undefined
            ? 'No certificate fits the description, or more than one does. Give its serial number.'
            : `No certificate with the serial number ${serial} is known from that issuer.`,
        );
      const { byHolder } = authorize(request, standing, target, change.now);
      const profile = profiles.get(
        standing.holder?.profile ?? standing.token?.profile ?? target.profile ?? '',
      );
      if (profile) checkAlgorithms(undefined, origin.algorithms, profile, profiles.values());
      if (invalidityDate && invalidityDate > later(change.now, CLOCK_TOLERANCE)) {
        throw new Refusal(
          'validity-not-allowed',
          "The invalidity date lies in the future. Check the client's clock.",
        );
      }
      if (!isLateCompromise) checkStatusChange(target, reason);
      return { target, byHolder };
    });

    const base = baseRow('revocation', request, change.now, position);
    const details = { ...base.details, serial, revocationReason: reason };
    let row: RequestRow = {
      ...base,
      details,
      profile: target?.profile ?? null,
      subject: target?.subject ?? '',
      certificateId: target?.id ?? null,
    };
    // A refusal binds too where the sender had the right: replayed later, it might undo what was done since.
    const binds =
      request.isDescribed === true ||
      !(verdict instanceof Refusal) ||
      verdict.reason === 'already-revoked' ||
      verdict.reason === 'unsupported';
    if (binds) row.fingerprint = request.repeat?.fingerprint ?? null;
    if (verdict instanceof Refusal) {
      row = { ...row, ...refusedFields(verdict) };
      change.audit(auditOf(row, 'request.refused'));
    } else {
      row.status = 'revoked';
      const how = {
        actor: identify(requester).label,
        reason,
        invalidityDate,
        byHolder: verdict.byHolder,
        note: `request ${row.id}`,
      };
      await (isLateCompromise ? reportCompromise : changeStatus)(change, verdict.target, how);
    }
    await insertRows(change.manager, RequestRow, [row]);
    return row;
  }
}
