// A certificate's states and the transitions between them, with everything that follows from each.
import type { RevocationReason } from '#pki/x509/revocation-reason.js';
import { CertificateRow, CompromisedKeyRow, type CertificateStatus } from '#store/entities/certificates.js';
import { IssuerKeyRow } from '#store/entities/issuers.js';
import { RequestRow } from '#store/entities/requests.js';
import type { Change } from '#store/ledger.js';
import { insertRows } from '#store/rows.js';
import { Refusal } from '../refusal.js';

type Transition = 'confirm' | 'hold' | 'release' | 'revoke';

const TRANSITIONS: Record<CertificateStatus, Partial<Record<Transition, CertificateStatus>>> = {
  unconfirmed: { confirm: 'active', revoke: 'revoked' },
  active: { hold: 'on-hold', revoke: 'revoked' },
  'on-hold': { release: 'active', revoke: 'revoked' },
  revoked: {},
};

const AUDIT_ACTIONS: Record<Transition, string> = {
  confirm: 'certificate.confirmed',
  hold: 'certificate.held',
  release: 'certificate.released',
  revoke: 'certificate.revoked',
};

export interface StatusChange {
  readonly actor: string;
  readonly reason: RevocationReason;
  readonly invalidityDate?: Date;
  /** For a revocation that happened elsewhere. */
  readonly revokedAt?: Date;
  readonly byHolder?: boolean;
  /** The key is never certified again. Only on the word of that key or of an operator. */
  readonly barsKey?: boolean;
  /** Why, for the audit trail. */
  readonly note?: string;
}

export const isCompromise = (reason: RevocationReason | null): boolean =>
  reason === 'keyCompromise' || reason === 'cACompromise';

export const isBarred = ({ manager }: Change, { keyIdentity }: CertificateRow): Promise<boolean> =>
  manager.existsBy(CompromisedKeyRow, { keyIdentity });

function barKey({ manager, now }: Change, { keyIdentity }: CertificateRow): Promise<void> {
  return insertRows(manager, CompromisedKeyRow, [{ keyIdentity, reportedAt: now }], 'ON CONFLICT DO NOTHING');
}

function transitionFor(reason: RevocationReason): Transition {
  return reason === 'certificateHold' ? 'hold' : reason === 'removeFromCRL' ? 'release' : 'revoke';
}

function nextStatus({ status, serial }: CertificateRow, transition: Transition): CertificateStatus {
  const next = TRANSITIONS[status][transition];
  if (next) return next;
  if (status === 'revoked')
    throw new Refusal('already-revoked', `The certificate ${serial} is already revoked.`);
  if (status === 'on-hold')
    throw new Refusal('already-revoked', `The certificate ${serial} is already on hold.`);
  throw new Refusal(
    'unsupported',
    `The certificate ${serial} is ${status}, so there is no ${transition} for it.`,
  );
}

/** Throws the refusal that `changeStatus` would, and changes nothing. */
export function checkStatusChange(row: CertificateRow, reason: RevocationReason): void {
  nextStatus(row, transitionFor(reason));
}

async function update(change: Change, row: CertificateRow, fields: Partial<CertificateRow>): Promise<void> {
  const wasUnconfirmed = row.status === 'unconfirmed';
  await change.manager.update(CertificateRow, row.id, { ...fields, confirmBy: null });
  Object.assign(row, fields, { confirmBy: null });
  // A generated key is kept only until its holder has it, or never will.
  if (wasUnconfirmed && row.requestId)
    await change.manager.update(RequestRow, row.requestId, { sealed: null, expiresAt: null });
}

/** What follows once a certificate is first active, whether by confirmation or from the start. */
export async function onActivated(change: Change, row: CertificateRow): Promise<void> {
  change.outbox.announce({ type: 'certificate.activated', id: row.id, issuer: row.issuer });
  const old = row.supersedesId && (await change.manager.findOneBy(CertificateRow, { id: row.supersedesId }));
  if (old && old.status !== 'revoked') {
    await changeStatus(change, old, {
      actor: 'gateway',
      reason: 'superseded',
      byHolder: true,
      note: `renewed as ${row.serial}`,
    });
  }
}

/** The row must have been read inside this change. */
export async function confirm(change: Change, row: CertificateRow, actor: string): Promise<void> {
  await update(change, row, { status: nextStatus(row, 'confirm'), concealed: false });
  change.audit({ actor, action: AUDIT_ACTIONS.confirm, target: row.serial });
  await onActivated(change, row);
}

/** Revokes, holds or releases, as the reason says. The row must have been read inside this change. */
export async function changeStatus(change: Change, row: CertificateRow, how: StatusChange): Promise<void> {
  const transition = transitionFor(how.reason);
  await record(change, row, transition, nextStatus(row, transition), how);
}

/** A compromise that comes to light after the revocation still has to bar the key. */
export async function reportCompromise(
  change: Change,
  row: CertificateRow,
  how: StatusChange,
): Promise<void> {
  if (row.revocationReason !== how.reason) return record(change, row, 'revoke', 'revoked', how);
  await barKey(change, row);
  change.audit({ actor: how.actor, action: 'key.barred', target: row.serial });
}

async function record(
  change: Change,
  row: CertificateRow,
  transition: Transition,
  status: CertificateStatus,
  how: StatusChange,
): Promise<void> {
  const { manager, now } = change;
  const { actor, reason, invalidityDate, byHolder, barsKey, note } = how;
  const isRelease = transition === 'release';
  const wasUnconfirmed = row.status === 'unconfirmed';
  await update(change, row, {
    status,
    // What its holder never accepted is not made known afterwards either.
    publish: row.publish && !wasUnconfirmed,
    // A hold that becomes a revocation keeps its date: the certificate has not been good since.
    revokedAt: isRelease ? null : (row.revokedAt ?? how.revokedAt ?? now),
    revocationReason: isRelease ? null : reason,
    invalidityDate: invalidityDate ?? null,
  });
  await manager.increment(IssuerKeyRow, { id: row.keyId }, 'revocationChanges', 1);
  if (barsKey) await barKey(change, row);
  if (!row.profile) change.reloadCatalog(); // One of the gateway's own, which must be replaced.
  const details = {
    issuer: row.issuer,
    subject: row.subject,
    reason,
    invalidityDate: invalidityDate?.toISOString(),
    keyBarred: barsKey === true || undefined,
    note,
  };
  change.audit({ actor, action: AUDIT_ACTIONS[transition], target: row.serial, details });
  change.outbox.announce({
    type: isRelease ? 'certificate.released' : 'certificate.revoked',
    id: row.id,
    issuer: row.issuer,
    byHolder,
    wasUnconfirmed,
  });
}
