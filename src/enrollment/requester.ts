import type { GeneralName } from '#pki/x509/general-name.js';
import { formatName, type Name } from '#pki/x509/name.js';

export interface TokenRequester {
  readonly kind: 'token';
  readonly tokenId: string;
  readonly reference: string;
}

export interface HolderRequester {
  readonly kind: 'holder';
  readonly certificateId: string;
  readonly serial: string;
}

/** Knows the secret that revokes one certificate, and may do nothing else. */
export interface SecretRequester {
  readonly kind: 'revocation-secret';
  readonly certificateId: string;
  readonly serial: string;
  /** The message holds the secret itself, and not a MAC under it. */
  readonly isDisclosed?: boolean;
}

/** Who is asking, as proven. Whether the credential is still good, and what it allows, is for policy to say. */
export type Requester =
  | TokenRequester
  | HolderRequester
  | {
      readonly kind: 'ra';
      readonly credential: TokenRequester | HolderRequester;
      /** The RA answers for someone else's request, which gets the RA's role and never its identity. */
      readonly isForClient?: boolean;
    }
  | {
      readonly kind: 'external';
      /** SHA-256 of the certificate, in hex. */
      readonly fingerprint: string;
      readonly subject: Name;
      readonly names: readonly GeneralName[];
      /** The certificate, then the CAs above it, so that a request that has waited can be checked again. */
      readonly chain: readonly Buffer[];
      /** Only a CA gets a CA certificate without an operator. */
      readonly isCa: boolean;
      /** The trust anchors to which it chains. */
      readonly anchors: readonly string[];
      /** The hashes in the signatures of its chain. */
      readonly algorithms: readonly string[];
    }
  | SecretRequester
  | { readonly kind: 'mailbox'; readonly address: string }
  | { readonly kind: 'operator'; readonly name: string }
  | { readonly kind: 'anonymous' };

export const ANONYMOUS: Requester = { kind: 'anonymous' };

/** The requester of what an RA passes on for its client. */
export const clientOf = (ra: Requester): Requester => (ra.kind === 'ra' ? { ...ra, isForClient: true } : ra);

export const isRaClient = (requester: Requester): boolean =>
  requester.kind === 'ra' && requester.isForClient === true;

/** The token or certificate behind a requester, whether or not it has the RA role. */
export const credentialOf = (requester: Requester): Exclude<Requester, { kind: 'ra' }> =>
  requester.kind === 'ra' ? requester.credential : requester;

export function tokenIdOf(requester: Requester): string | undefined {
  const credential = credentialOf(requester);
  return credential.kind === 'token' ? credential.tokenId : undefined;
}

export function holderIdOf(requester: Requester): string | undefined {
  const credential = credentialOf(requester);
  return credential.kind === 'holder' ? credential.certificateId : undefined;
}

/** `label` is for people; `key` is equal exactly where the credential is the same. */
export function identify(requester: Requester): { label: string; key: string } {
  switch (requester.kind) {
    case 'token':
      return { label: `token ${requester.reference}`, key: `token:${requester.tokenId}` };
    case 'holder':
      return { label: `certificate ${requester.serial}`, key: `certificate:${requester.certificateId}` };
    case 'ra': {
      const { label, key } = identify(requester.credential);
      return { label: `RA with ${label}`, key };
    }
    case 'external':
      return {
        label: `external certificate ${formatName(requester.subject)}`,
        key: `external:${requester.fingerprint}`,
      };
    case 'revocation-secret':
      return {
        label: `revocation secret of ${requester.serial}`,
        key: `revocation-secret:${requester.certificateId}`,
      };
    case 'mailbox':
      return { label: `mailbox ${requester.address}`, key: `mailbox:${requester.address}` };
    case 'operator':
      return { label: `operator ${requester.name}`, key: `operator:${requester.name}` };
    case 'anonymous':
      return { label: 'anonymous', key: 'anonymous' };
  }
}
