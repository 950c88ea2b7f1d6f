// How a request is written down: its row, what is sealed beside it, and its audit record.
import { describeKey, keyFingerprint } from '#pki/crypto/public-key.js';
import { printable } from '#pki/text.js';
import type { CertificateContent } from '#pki/x509/certificate-builder.js';
import { formatGeneralName } from '#pki/x509/general-name.js';
import { EMPTY_NAME, formatName } from '#pki/x509/name.js';
import { formatSerial } from '#pki/x509/serial.js';
import { newId } from '#runtime/ids.js';
import type { Json } from '#store/codec.js';
import type { RequestRow } from '#store/entities/requests.js';
import type { AuditEntry } from '#store/ledger.js';
import type { Vault } from '#store/vault.js';
import type { EnrollmentRequest, Origin, RequestBase } from '../model.js';
import type { Grant } from '../policy/decision.js';
import { algorithmsOf } from '../policy/key-policy.js';
import { briefMessage, type Refusal } from '../refusal.js';
import { identify, type Requester } from '../requester.js';
import { abridged } from './refused-request-limits.js';

const MAX_NOTES = 50;
const MAX_NOTE_LENGTH = 1000;
/** Clients of other CAs send their secret as a name and value, and every operator can read a note. */
const NAME_OF_SECRET =
  /passw|passphrase|passcode|pwd|secret|token|challenge|authenticator|(?<![a-z])(pass|pin|otp)(?![a-z])/i;

export type Challenge =
  | { readonly kind: 'key'; readonly secret: Buffer }
  | { readonly kind: 'mailbox'; readonly address: string; readonly code: string };

/** What is sealed in a request's row. Stored data has this shape. */
export interface SealedRequest {
  /** While the request is open. */
  readonly origin?: Origin;
  readonly request?: EnrollmentRequest;
  readonly recovery?: {
    readonly requester: Requester;
    readonly certificateId: string;
    readonly approvals: number;
    readonly keepFor: number;
  };
  readonly challenge?: Challenge;
  /** What a remote issuer was asked for, so that every attempt asks the same. */
  readonly order?: {
    readonly content: CertificateContent;
    readonly grant: Grant;
    readonly state?: Json;
    /** Every attempt so far has drawn an unproven refusal. */
    readonly onlyRefused?: boolean;
  };
  /** A generated or recovered key, until its holder has it. */
  readonly privateKey?: Buffer;
}

const place = (requestId: string): string => `requests/${requestId}`;

/** A mail or file is part of its origin, so an origin that the request holds is not stored again. */
export function sealRequest(vault: Vault, requestId: string, unsealed: SealedRequest): Buffer {
  const { request } = unsealed;
  const lean = request && { origin: undefined, request: { ...request, notes: keptNotes(request) } };
  return vault.sealValue(place(requestId), { ...unsealed, ...lean });
}

export function unsealRequest(vault: Vault, { id, sealed }: RequestRow): SealedRequest {
  const unsealed = sealed ? (vault.openValue(place(id), sealed) as SealedRequest) : {};
  return { origin: unsealed.request?.origin, ...unsealed };
}

function keptNote([name, value]: readonly [string, string]): [string, string] {
  const cut = (text: string): string => printable(text.slice(0, MAX_NOTE_LENGTH));
  return [cut(name), NAME_OF_SECRET.test(name) ? '(not kept)' : cut(value)];
}

const keptNotes = ({ notes }: Pick<RequestBase, 'notes'>): RequestBase['notes'] =>
  notes?.slice(0, MAX_NOTES).map(keptNote);

/** The row of a refused request that binds nothing. Admission overrides what differs. */
export function baseRow(
  kind: RequestRow['kind'],
  request: Omit<RequestBase, 'repeat'>,
  now: Date,
  position = 0,
): RequestRow {
  const { requester, origin } = request;
  const { label, key } = identify(requester);
  return {
    id: newId(),
    kind,
    status: 'refused',
    fingerprint: null,
    profile: null,
    subject: '',
    details: { notes: keptNotes(request) },
    requester: label,
    credential: key,
    tokenId: null,
    protocol: origin.protocol,
    protocolVersion: origin.version,
    transport: origin.transport,
    peer: printable(origin.peer),
    algorithms: [...origin.algorithms],
    replyTo: origin.wayBack?.address ?? null,
    exchangeId: origin.exchangeId,
    position,
    transactionId: null,
    opening: null,
    protocolState: request.protocolState ?? null,
    publicKey: null,
    claimedUntil: null,
    certificateId: null,
    modified: false,
    reason: null,
    message: null,
    approvers: [],
    sealed: null,
    expiresAt: null,
    createdAt: now,
    updatedAt: now,
  };
}

/** Shows the names that were granted, or for a refused request those that were asked. */
export function enrollmentRow(
  request: EnrollmentRequest,
  grant: Grant | undefined,
  now: Date,
  position: number,
): RequestRow {
  const row = baseRow(request.kind, request, now, position);
  const { key, renews } = request;
  const { subject = EMPTY_NAME, names } = grant ?? request;
  const supplied = key.kind === 'supplied' ? key : undefined;
  return {
    ...row,
    profile: grant?.profile.name ?? null,
    subject: formatName(subject),
    algorithms: algorithmsOf(request),
    details: {
      ...row.details,
      names: names.map(formatGeneralName),
      key: supplied ? describeKey(supplied.publicKey) : grant?.generate,
      keyFingerprint: supplied && keyFingerprint(supplied.publicKey).toString('hex'),
      possession: supplied?.possession.kind ?? 'generated',
      extensions: request.extensions.map(({ id }) => id),
      serial: grant?.predecessor?.serial ?? (renews && formatSerial(renews.serial)),
    },
  };
}

/** The fields that let a repeat, a poll or a confirmation find an admitted request. */
export function bindingOf({
  repeat,
  transaction,
  origin,
}: RequestBase): Pick<RequestRow, 'fingerprint' | 'transactionId' | 'opening'> {
  return {
    fingerprint: repeat.fingerprint,
    transactionId: transaction ? transactionKey(origin.protocol, transaction.id) : null,
    opening: transaction?.opening ?? null,
  };
}

export const transactionKey = (protocol: string, id: string): string => `${protocol}:${id}`;

export const refusedRow = (row: RequestRow, refusal: Refusal): RequestRow => ({
  ...abridged(row),
  status: 'refused',
  reason: refusal.reason,
  message: briefMessage(refusal),
});

/** A record stays for good, so it has all the names only once an operator or an issuer stands behind them. */
export function auditOf(row: RequestRow, action: string, actor = row.requester, target = row.id): AuditEntry {
  const {
    id,
    kind,
    profile,
    subject,
    details,
    protocol,
    protocolVersion,
    transport,
    peer,
    algorithms,
    reason,
    message,
  } = row.status === 'issued' || action === 'request.approved' ? row : abridged(row);
  return {
    actor,
    action,
    target,
    details: {
      request: id,
      kind,
      profile: profile ?? undefined,
      subject,
      names: details.names,
      key: details.key,
      keyFingerprint: details.keyFingerprint,
      serial: details.serial,
      protocol,
      version: protocolVersion,
      transport,
      peer,
      algorithms,
      reason: reason ?? undefined,
      message: message ?? undefined,
    },
  };
}
