import type { Signer } from '#pki/crypto/signature.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { subjectAltName } from '#pki/x509/extension-builder.js';
import type { Extension } from '#pki/x509/extensions.js';
import type { GeneralName } from '#pki/x509/general-name.js';
import { isEmptyName, type Name } from '#pki/x509/name.js';

/** What the client asks for, and with which credential. */
export interface Order {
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

/** A certificate here has the order's key and chains to a trusted one. Anything else is thrown. */
export type Step =
  | { readonly kind: 'issued'; readonly certificate: Certificate }
  | { readonly kind: 'pending'; readonly text: string; readonly askAgain: () => Promise<Step> };

export const extensionsOf = ({ subject, names }: Order): Extension[] =>
  names.length > 0 ? [subjectAltName(names, isEmptyName(subject))] : [];
