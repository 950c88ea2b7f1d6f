import type { DigestName } from '#pki/crypto/digest.js';
import type { KeySpec } from '#pki/crypto/key-generation.js';
import type { Signer } from '#pki/crypto/signature.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { subjectAltName } from '#pki/x509/extension-builder.js';
import type { Extension } from '#pki/x509/extensions.js';
import type { GeneralName } from '#pki/x509/general-name.js';
import { isEmptyName, type Name } from '#pki/x509/name.js';

/** What the client asks for, and with which credential. */
export interface ClientRequest {
  readonly subject: Name;
  readonly names: readonly GeneralName[];
  readonly signer: Signer;
  readonly reference?: string;
  readonly secret?: string;
}

/** Takes a message to the gateway, and brings back its answer. */
export type Carrier = (message: Buffer, mediaType: string) => Promise<Buffer>;

export interface Peer {
  readonly carry: Carrier;
  readonly trusted: readonly Certificate[];
}

/** A certificate here has the request's key and chains to a trusted one. Anything else is thrown. */
export type Step =
  | { readonly kind: 'issued'; readonly certificate: Certificate }
  | { readonly kind: 'pending'; readonly text: string; readonly askAgain: () => Promise<Step> };

/** How one format asks for a certificate, and what it believes of the answer. */
export interface Client {
  /** As `enrollgate request --format` takes it. */
  readonly format: string;
  /** Where the format cannot use a P-256 key, or the digest that matches a key. */
  readonly newKey?: KeySpec;
  readonly digest?: DigestName;
  /** The request by itself. Absent where it takes more than one message to get a certificate. */
  readonly build?: (asked: ClientRequest) => Promise<Buffer>;
  readonly enroll: (asked: ClientRequest, peer: Peer) => Promise<Step>;
}

export const extensionsOf = ({ subject, names }: ClientRequest): Extension[] =>
  names.length > 0 ? [subjectAltName(names, isEmptyName(subject))] : [];
