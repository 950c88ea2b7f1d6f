import type { CaKey, Issuer } from './issuer.js';

/** The three certificates of a root key update (RFC 4210 §4.4.1). */
export interface KeyUpdate {
  readonly oldWithNew: Buffer;
  readonly newWithOld: Buffer;
  readonly newWithNew: Buffer;
}

/** The update that brought this key, unless it is the first. */
export const keyUpdateOf = ({ links, certificate }: CaKey): KeyUpdate | undefined =>
  links && { ...links, newWithNew: certificate.der };

/** What leads from the present key back to each earlier root, for a client that trusts only that one. */
export const linksToCurrent = ({ keys }: Pick<Issuer, 'keys'>): Buffer[] =>
  keys.flatMap(({ links }) => links?.newWithOld ?? []).reverse();
