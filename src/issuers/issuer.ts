import type { KeyObject } from 'node:crypto';
import type { DigestName } from '#pki/crypto/digest.js';
import type { PublicKey } from '#pki/crypto/public-key.js';
import type { Signer } from '#pki/crypto/signature.js';
import type { CertificateContent } from '#pki/x509/certificate-builder.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { isInFuture } from '#runtime/clock.js';
import type { Json } from '#store/codec.js';

/** One generation of a CA's key. */
export interface CaKey {
  readonly id: string;
  readonly issuer: string;
  readonly generation: number;
  readonly certificate: Certificate;
  /** `certificate` first, then its path to the root. */
  readonly chain: readonly Certificate[];
  readonly keyIdentifier: Buffer;
  /** Absent where the private key is someone else's, as with an upstream CA. */
  readonly signer?: Signer;
  /** The link certificates to the generation before (RFC 4210 §4.4.1). */
  readonly links?: { readonly oldWithNew: Buffer; readonly newWithOld: Buffer };
}

/** Nothing that the key signs is valid once any certificate of its chain has ended. */
export const hasEnded = ({ chain }: CaKey, now: Date): boolean =>
  chain.some(({ notAfter }) => notAfter <= now);

/** The clock is behind, or was ahead when the CA was made. */
export const isYetToBegin = ({ certificate }: CaKey, now: Date): boolean =>
  isInFuture(certificate.notBefore, now);

/** A certificate that policy has decided on. The issuer adds serial number, key identifiers and its own addresses. */
export interface Order {
  /** The same at every attempt for one request. */
  readonly id: string;
  readonly content: CertificateContent;
  /** What this issuer returned when it last said `pending` for the order. */
  readonly state?: Json;
  /** For a local issuer: an earlier key to sign with, in place of the present one. */
  readonly key?: CaKey;
  /** False where the requester asks that the certificate not be published. */
  readonly publish?: boolean;
}

export interface IssuedCertificate {
  readonly kind: 'issued';
  readonly keyId: string;
  readonly der: Buffer;
  readonly serial: bigint;
  /** As it stands in the certificate, which an issuer may have narrowed. */
  readonly content: Omit<CertificateContent, 'version'>;
}

export type IssueResult =
  | IssuedCertificate
  /** `state` is stored before the next attempt, which comes after `retryAfter` milliseconds. */
  | { readonly kind: 'pending'; readonly state: Json; readonly retryAfter: number }
  | { readonly kind: 'refused'; readonly message: string };

/** A key of the gateway itself, with its certificate first in `chain`. */
export interface Responder {
  readonly signer: Signer;
  readonly certificate: Certificate;
  readonly chain: readonly Certificate[];
}

export interface Issuer {
  readonly name: string;
  readonly kind: string;
  /** Oldest first. */
  readonly keys: readonly CaKey[];
  readonly current: CaKey;
  /**
   * True where issuing has no effect beyond its result. Such an issuer signs before the commit, and a
   * certificate whose commit fails is dropped unseen. Any other is only asked once the request is stored.
   */
  readonly isLocal: boolean;
  /** Set by an issuer that brings its own certificate for signing the gateway's answers. */
  readonly responder?: Responder;
  issue(order: Order): Promise<IssueResult>;
}

export interface IssuerRecord {
  readonly name: string;
  readonly keys: readonly CaKey[];
  readonly current: CaKey;
  /** What was stored when the issuer was created. */
  readonly settings: unknown;
  readonly publicUrl: string;
}

/** A way of getting certificates signed. `open` runs after every change to the catalog, and does no I/O. */
export interface IssuerKind {
  readonly kind: string;
  open(record: IssuerRecord): Issuer;
}

/** A place for private keys. `material` is the key itself or the way to it; `open` does no I/O. */
export interface KeyStore {
  readonly name: string;
  open(material: Buffer, publicKey: PublicKey, digest: DigestName): Signer;
}

/** A key of the gateway that clients encrypt to or agree with. */
export interface GatewayKey {
  readonly certificate: Certificate;
  readonly chain: readonly Certificate[];
  readonly privateKey: KeyObject;
}

/** Thrown where an issuer or its key cannot be reached now, and trying later may help. */
export class IssuerUnavailable extends Error {}

/** An answer said no, but nothing shows that it is the issuer's. */
export class UnprovenRefusal extends IssuerUnavailable {}
