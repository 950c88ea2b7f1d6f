import { Injectable } from '@nestjs/common';
import { formatSerial } from '#pki/x509/serial.js';
import { later, MINUTE } from '#runtime/clock.js';
import { CertificateRow } from '#store/entities/certificates.js';
import { RequestRow } from '#store/entities/requests.js';
import { Ledger, type Change } from '#store/ledger.js';
import { insertRows } from '#store/rows.js';
import { Vault } from '#store/vault.js';
import { CertificateFinder } from './certificates/certificate-finder.js';
import {
  changeStatus,
  checkStatusChange,
  isBarred,
  reportCompromise,
} from './certificates/certificate-states.js';
import { useRevocationSecret } from './credentials/revocation-secret-use.js';
import { refusedOutcome } from './issuance/outcome-reader.js';
import { loadEarlierOrPruned } from './issuance/pruned-requests.js';
import { auditOf, baseRow, refusedRow } from './issuance/request-rows.js';
import type { RevocationOutcome, RevocationRequest } from './model.js';
import { loadCredentialStatus } from './policy/credential-status.js';
import { checkAlgorithms } from './policy/key-policy.js';
import { decideRevocation } from './policy/revocation-policy.js';
import type { Profile } from './profiles/profile.js';
import { Profiles } from './profiles/profiles.js';
import { RefusalLog } from './refusal-log.js';
import { orRefusal, Refusal } from './refusal.js';
import { identify } from './requester.js';

const CLOCK_TOLERANCE = 5 * MINUTE;

/** The one way to revoke, hold or release a certificate on someone's request. */
@Injectable()
export class Revocation {
  constructor(
    private readonly ledger: Ledger,
    private readonly finder: CertificateFinder,
    private readonly profiles: Profiles,
    private readonly vault: Vault,
    private readonly refusalLog: RefusalLog,
  ) {}

  /** A refusal is an outcome, and is audited. A repeat changes nothing, so a replayed hold cannot undo a release. */
  async revoke(request: RevocationRequest, position = 0): Promise<RevocationOutcome> {
    const found = request.certificate && (await this.finder.find(request.certificate));
    const profiles = await this.profiles.all();
    return this.ledger.write(async (change) => {
      const { manager } = change;
      const { repeat } = request;
      const [earlier] = repeat ? (await loadEarlierOrPruned(manager, [{ ...request, repeat }])).values() : [];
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
    const credentialStatus = await loadCredentialStatus(change.manager, { requester });
    const serial = request.certificate && formatSerial(request.certificate.serial).slice(0, 100);
    const spent =
      requester.kind === 'revocation-secret' &&
      (await useRevocationSecret(change, this.vault, requester, origin.exchangeId));
    // An operator can bar the key of a certificate that was revoked for another reason, or by someone else.
    const isLateCompromise =
      requester.kind === 'operator' &&
      reason === 'keyCompromise' &&
      target?.status === 'revoked' &&
      (target.revocationReason !== reason || !(await isBarred(change, target)));
    const verdict = orRefusal(() => {
      if (!target)
        throw new Refusal(
          'unknown-certificate',
          serial === undefined
            ? 'No certificate fits the description, or more than one does. Give its serial number, and no subject or key but its own.'
            : `No certificate with the serial number ${serial} is known from that issuer.`,
        );
      if (spent) throw spent;
      const decided = decideRevocation(request, credentialStatus, target, change.now);
      const profile = profiles.get(
        credentialStatus.holder?.profile ?? credentialStatus.token?.profile ?? target.profile ?? '',
      );
      if (profile) checkAlgorithms(undefined, origin.algorithms, profile, profiles.values());
      if (invalidityDate && invalidityDate > later(change.now, CLOCK_TOLERANCE)) {
        throw new Refusal(
          'validity-not-allowed',
          "The invalidity date lies in the future. Check the client's clock.",
        );
      }
      if (!isLateCompromise) checkStatusChange(target, reason);
      return { target, decided };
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
      row = refusedRow(row, verdict);
      if (!this.refusalLog.mayStore(requester, origin.peer)) return row;
      change.audit(auditOf(row, 'request.refused'));
    } else {
      row.status = 'revoked';
      const how = {
        ...verdict.decided,
        actor: identify(requester).label,
        invalidityDate,
        note: `request ${row.id}`,
      };
      await (isLateCompromise ? reportCompromise : changeStatus)(change, verdict.target, how);
    }
    await insertRows(change.manager, RequestRow, [row]);
    return row;
  }
}
