export type EventType =
  /** It waits for an operator. */
  | 'request.pending'
  /** It waits for the owner of a mailbox to return a code. */
  | 'request.mailbox-challenged'
  /** Confirmed, or issued without confirmation. */
  | 'certificate.activated'
  /** Revoked or put on hold. */
  | 'certificate.revoked'
  | 'certificate.released'
  | 'crl.issued'
  /** A new issuer, or a new key of one. */
  | 'issuer.key-added';

/** Names what changed. Subscribers read its present state, so late or repeated delivery does no harm. */
export interface GatewayEvent {
  readonly type: EventType;
  /** The row id of the request, the certificate or the issuer's key. */
  readonly id: string;
  readonly issuer: string;
  /** For a revocation: whether its holder asked for it. */
  readonly byHolder?: boolean;
  /** For a revocation: the certificate was never active. */
  readonly wasUnconfirmed?: boolean;
}
