import type { Authenticated } from '#enrollment/credentials/authenticator.js';
import type { Arrival } from '#enrollment/model.js';
import { ANONYMOUS, identify } from '#enrollment/requester.js';
import type { AlgorithmIdentifier } from '#pki/asn1/algorithm-identifier.js';
import { keyFingerprint, type PublicKey } from '#pki/crypto/public-key.js';
import type { Certificate } from '#pki/x509/certificate.js';
import type { Name } from '#pki/x509/name.js';
import { unpack } from '#store/codec.js';
import type { Envelope } from '../format/message.js';
import type { CmpPart } from '../transaction/parts.js';

/** The MAC of a verified request. Its answer takes the same parameters, and so the key already derived. */
export interface SharedMac {
  readonly algorithm: AlgorithmIdentifier;
  /** What the answer names its key by. */
  readonly keyId: Buffer | undefined;
  /** Set for a password-based MAC. */
  readonly secret?: Buffer;
  /** Set for an agreed key: the subject of the gateway's certificate. */
  readonly owner?: Name;
  compute(data: Buffer): Buffer;
}

/** The sender of a message, as its protection proves. */
export interface Sender extends Authenticated {
  /** Equal for the messages of one sender, so that nobody else can speak in its transaction. */
  readonly credential: string;
  readonly algorithms: readonly string[];
  readonly mac?: SharedMac;
  readonly certificate?: Certificate;
  /** It knows the session keys of the transaction's encrypted certificates. */
  readonly hasSessionKeys?: boolean;
  /** The RA's `repeatScopeOf`, where only the RA protects the message. */
  readonly repeatScope?: string;
}

/** A protected message that is still to be verified. */
export interface Claim {
  readonly envelope: Envelope;
  readonly algorithm: AlgorithmIdentifier;
  readonly protection: Buffer;
  readonly arrival: Arrival;
  readonly parts: () => Promise<readonly CmpPart[]>;
  /** An RA has passed it on. */
  readonly isNested: boolean;
}

export const UNPROTECTED: Sender = {
  requester: ANONYMOUS,
  profile: undefined,
  credential: identify(ANONYMOUS).key,
  algorithms: [],
};

export const isProtected = ({ credential }: Sender): boolean => credential !== UNPROTECTED.credential;

/** For a signature by a key that no trusted certificate stands behind. */
export const credentialOfKey = (key: PublicKey): string => `key:${keyFingerprint(key).toString('hex')}`;

/**
 * Whose repeats a message counts among, since anyone can protect its header and body anew. For a signature
 * that is the key: extraCerts are not covered, so a replay could bring another certificate of the same key.
 */
export const repeatScopeOf = ({ repeatScope, certificate, credential }: Sender): string =>
  repeatScope ?? (certificate ? credentialOfKey(certificate.publicKey) : credential);

export const isKeyAlone = ({ credential }: Sender): boolean => credential.startsWith('key:');

/** Whoever proves a key of the transaction goes on as the one who opened it. */
export function openerOf({ state, profile }: CmpPart): Authenticated & Pick<Sender, 'credential'> {
  const requester = state.requester
    ? (unpack(Buffer.from(state.requester)) as Sender['requester'])
    : ANONYMOUS;
  return { requester, profile, credential: state.protectedBy };
}
