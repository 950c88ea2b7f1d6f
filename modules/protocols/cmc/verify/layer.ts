import type { Authenticated } from '#enrollment/credentials/authenticator.js';
import type { Origin } from '#enrollment/model.js';
import { ANONYMOUS, identify, type Requester } from '#enrollment/requester.js';
import { keyIdentity, type PublicKey } from '#pki/crypto/public-key.js';
import type { ParsedControls, Directive } from '../controls/parsed-controls.js';
import type { Control, PkiData } from '../format/pki-data.js';
import type { Protection } from './protection.js';

/** An RA whose credential is valid. */
export interface Ra {
  readonly requester: Requester;
  readonly profiles: readonly string[];
  /** See `senderScope`. */
  readonly scope: string;
}

/** Its path is relative to the layer that holds it. */
export type RaDirective = Directive & { readonly by: Ra };

/** One PKIData whose protection, controls and identity proof have been checked. */
export interface Layer {
  readonly kind: 'open';
  readonly data: PkiData;
  readonly origin: Origin;
  readonly protection: Protection;
  /** Who protects the whole PKIData, and so stands behind its controls. */
  readonly sender: Requester;
  /** Set where the sender is an RA. */
  readonly ra: Ra | undefined;
  /** The token of an identity proof, which covers the requests and nothing else. */
  readonly prover: (Authenticated & { readonly secret: Buffer }) | undefined;
  /** The RAs that wrapped it. */
  readonly forwarders: readonly Ra[];
  /** The RA that takes on the requests which prove no identity of their own. */
  readonly approver: Ra | undefined;
  /** The RA that vouches for the sender's identity, in place of any proof (RFC 6402 §2.5). */
  readonly witness: Ra | undefined;
  /** From the innermost RA to the outermost (RFC 5272 §6.5.1). */
  readonly directives: readonly RaDirective[];
  readonly parsed: ParsedControls;
  readonly nested: readonly { readonly id: number; readonly layer: Layer | FailedLayer }[];
}

/** A message that is refused as a whole, with what is known of it. */
export interface FailedLayer {
  readonly kind: 'failed';
  readonly error: unknown;
  readonly controls: readonly Control[];
  readonly credential: Authenticated | undefined;
}

/**
 * Whose repeats a message counts among. A signature does not cover the choice of its certificate, so anyone
 * could send it again under another certificate of the same key, such as the one that it has just got.
 */
export const senderScope = ({ certificate, credential }: Protection): string =>
  certificate
    ? `key:${keyIdentity(certificate.publicKey).toString('hex')}`
    : identify(credential?.requester ?? ANONYMOUS).key;

export const pointsTo = ({ path }: Directive, id: number): boolean => path.length === 1 && path[0] === id;

/** By the whole encoding, since two DSA keys can share their public value under different parameters. */
export const isSignedWith = ({ protection }: Layer, key: PublicKey): boolean =>
  protection.keys.some(({ der }) => der.equals(key.der));
