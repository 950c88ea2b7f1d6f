// The canonical model: what every protocol translates into and out of. Plain data, so that a request can wait in the database.
import type { KeySpec } from '#pki/crypto/key-generation.js';
import type { PublicKey } from '#pki/crypto/public-key.js';
import type { Possession } from '#pki/csr/possession.js';
import type { Extension } from '#pki/x509/extensions.js';
import type { GeneralName } from '#pki/x509/general-name.js';
import type { Name } from '#pki/x509/name.js';
import type { RevocationReason } from '#pki/x509/revocation-reason.js';
import type { Json } from '#store/codec.js';
import type { Reason } from './refusal.js';
import type { Requester } from './requester.js';

/** How a late answer reaches the sender: the message is dispatched again, and the reply goes to the address. */
export interface WayBack {
  /** In the terms of the transport that the message came by. */
  readonly address: Json;
  readonly message: Buffer;
}

/** What the transport knows about a message. */
export interface Arrival {
  /** One for each message received. */
  readonly exchangeId: string;
  readonly transport: string;
  /** Failed authentications are counted by this. */
  readonly peer: string;
  /** Equal for the messages of one mail. Its peer is a server, which many senders share. */
  readonly mailId?: string;
  /** The profile that the URL, mail sub-address, folder or listener names. */
  readonly profile?: string;
  readonly wayBack?: WayBack;
  /** The sender did not send it again: the gateway wants its late answer, or a mail server delivered it twice. */
  readonly isReplay?: boolean;
  /** Set for a late answer: the key, from `identify`, of the credential whose request has waited. */
  readonly lateFor?: string;
}

export interface Origin extends Arrival {
  readonly protocol: string;
  readonly version: string;
  /** What protected the message, as in `sha1` or `hmac-sha256`. Policy refuses the weak ones by name. */
  readonly algorithms: readonly string[];
  /** The profile for a request that nothing else gives one. */
  readonly defaultProfile: string;
}

export interface CertificateReference {
  /** May be left out where the serial number is unambiguous. */
  readonly issuer?: Name;
  readonly serial: bigint;
}

/** Tells a repeat from a new request. */
export interface RepeatKey {
  /** A hash of the signed or MACed bytes, and of the request's place among them. */
  readonly fingerprint: Buffer;
  /** The format has no nonce, so people send the same bytes again to renew. */
  readonly reusable?: boolean;
}

export type KeyRequest =
  | { readonly kind: 'supplied'; readonly publicKey: PublicKey; readonly possession: Possession }
  /** The protocol must be able to encrypt the key for the requester before it asks for this. */
  | { readonly kind: 'generated'; readonly spec?: KeySpec };

/** What the requests of every kind have in common. */
export interface RequestBase {
  readonly requester: Requester;
  readonly origin: Origin;
  readonly repeat: RepeatKey;
  /** `opening` is a hash of the message that opens it; another message cannot use a live id. */
  readonly transaction?: { readonly id: string; readonly opening: Buffer };
  /** Stored in the clear and handed back to the protocol when the transaction goes on. */
  readonly protocolState?: Json;
  /** Name and value of what the client adds for the approver. */
  readonly notes?: readonly (readonly [string, string])[];
}

export interface EnrollmentRequest extends RequestBase {
  readonly kind: 'initial' | 'additional' | 'renewal' | 'cross';
  readonly subject?: Name;
  readonly names: readonly GeneralName[];
  /** The requester knowingly asks for names other than its own, which then takes an operator's approval. */
  readonly changesNames?: boolean;
  readonly key: KeyRequest;
  readonly extensions: readonly Extension[];
  readonly validity?: { readonly notBefore?: Date; readonly notAfter?: Date };
  readonly renews?: CertificateReference;
  /** A profile or template that the message itself names. It only chooses among those the requester may use. */
  readonly preferredProfile?: string;
  /** `none`: the protocol cannot confirm. `implicit`: it can, but the client would rather not. */
  readonly confirmation: 'explicit' | 'implicit' | 'none';
  /** False where the requester asks that the certificate not be published. */
  readonly publish?: boolean;
  /** Asks to archive the private key: the one handed over (PKCS#8), or else the generated one. */
  readonly archival?: { readonly privateKey?: Buffer };
  /** A secret with which the certificate can be revoked when its key is lost. */
  readonly revocationSecret?: Buffer;
}

export interface RevocationRequest extends Omit<RequestBase, 'repeat'> {
  /** Undefined where a description fits no certificate, or more than one. */
  readonly certificate: CertificateReference | undefined;
  /** The sender gave no serial number, so the same message may mean another certificate later. */
  readonly isDescribed?: boolean;
  /** `certificateHold` puts it on hold, and `removeFromCRL` releases it. */
  readonly reason: RevocationReason;
  readonly invalidityDate?: Date;
  readonly repeat?: RepeatKey;
}

export interface Issued {
  readonly kind: 'issued';
  readonly requestId: string;
  readonly profile: string;
  readonly certificate: Buffer;
  readonly certificateId: string;
  readonly serial: string;
  /** The issuer's key, whose chain goes with the certificate. */
  readonly keyId: string;
  /** The certificate differs from what was asked. */
  readonly modified: boolean;
  /** Set while it is unconfirmed: it is revoked at this time. */
  readonly confirmBy?: Date;
  /** Possession is unproven, so the certificate may only leave encrypted to its own key. */
  readonly concealed: boolean;
  /** A generated key (PKCS#8), which may only leave encrypted. */
  readonly privateKey?: Buffer;
}

export interface Pending {
  readonly kind: 'pending';
  readonly requestId: string;
  readonly profile: string;
  readonly message: string;
  /** When to ask again, in seconds. */
  readonly checkAfter: number;
}

/** The protocol encrypts `secret` to the requested key, and hands the answer to `Challenges`. */
export interface Challenged {
  readonly kind: 'challenged';
  readonly requestId: string;
  readonly profile: string;
  readonly secret: Buffer;
}

/** Also for a hold and for a release. */
export interface Revoked {
  readonly kind: 'revoked';
  readonly requestId: string;
  readonly keyId: string;
  readonly serial: string;
}

export interface Refused {
  readonly kind: 'refused';
  readonly requestId?: string;
  readonly reason: Reason;
  readonly message: string;
}

export type EnrollmentOutcome = Issued | Pending | Challenged | Refused;
export type RevocationOutcome = Revoked | Refused;
export type Outcome = EnrollmentOutcome | RevocationOutcome;
