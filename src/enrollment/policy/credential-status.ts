// Whether a credential is still good. This can change at any moment, so it is checked again inside the commit.
import type { EntityManager } from 'typeorm';
import { quoted } from '#pki/text.js';
import { CertificateRow } from '#store/entities/certificates.js';
import { TokenRow } from '#store/entities/policy.js';
import { byId, selectWhereIn, together } from '#store/rows.js';
import { tokenStatus } from '../credentials/tokens.js';
import { Refusal } from '../refusal.js';
import { holderIdOf, isRaClient, tokenIdOf, type Requester } from '../requester.js';
import { isSigningCertificate } from './key-usages.js';

export interface CredentialStatus {
  readonly token?: TokenRow;
  readonly holder?: CertificateRow;
  /** The token or certificate is that of an RA, which lends its client the role alone. */
  readonly isRaClient?: boolean;
  readonly holderKeyIsCompromised: boolean;
  readonly holderKeyIsArchived?: boolean;
  readonly requestedKeyIsCompromised: boolean;
  readonly requestedKeyIsArchived?: boolean;
  /** Where the requested key is to be archived: its certificates that are not revoked. */
  readonly certificatesOfKey?: readonly CertificateRow[];
}

export interface StatusQuery {
  readonly requester: Requester;
  /** The identity of the key that is to be certified. */
  readonly keyIdentity?: Buffer;
  readonly archivesKey?: boolean;
}

interface KeyMark {
  readonly identity: Buffer;
  readonly mark: 'compromised' | 'archived';
}

async function loadKeyMarks(
  manager: EntityManager,
  keys: readonly { keyIdentity?: Buffer }[],
): Promise<KeyMark[]> {
  const identities = keys.flatMap(({ keyIdentity }) => keyIdentity ?? []);
  if (identities.length === 0) return [];
  return manager.query<KeyMark[]>(
    `SELECT key_identity AS identity, 'compromised' AS mark FROM compromised_keys WHERE key_identity = ANY($1)
     UNION ALL SELECT key_identity, 'archived' FROM archived_keys WHERE key_identity = ANY($1)`,
    [identities],
  );
}

/** Queries that name the same token share one row object, so a use that one takes shows in the next. */
export async function loadCredentialStatuses(
  manager: EntityManager,
  queries: readonly StatusQuery[],
): Promise<(query: StatusQuery) => CredentialStatus> {
  const requesters = queries.map(({ requester }) => requester);
  const toArchive = queries.map(({ keyIdentity, archivesKey }) => (archivesKey ? keyIdentity : undefined));
  const [tokenRows, holderRows, ofKeysToArchive, requested] = await together([
    selectWhereIn(manager, TokenRow, 'id', requesters.map(tokenIdOf)),
    selectWhereIn(manager, CertificateRow, 'id', requesters.map(holderIdOf)),
    selectWhereIn(manager, CertificateRow, 'key_identity', toArchive),
    loadKeyMarks(manager, queries),
  ]);
  const [tokens, holders] = [byId(tokenRows), byId(holderRows)];
  const marks = [...requested, ...(await loadKeyMarks(manager, holderRows))];
  const is = (wanted: KeyMark['mark'], key: Buffer | undefined): boolean =>
    marks.some(({ identity, mark }) => mark === wanted && key?.equals(identity));
  return ({ requester, keyIdentity }) => {
    const holder = holders.get(holderIdOf(requester) ?? '');
    return {
      token: tokens.get(tokenIdOf(requester) ?? ''),
      holder,
      isRaClient: isRaClient(requester),
      holderKeyIsCompromised: is('compromised', holder?.keyIdentity),
      holderKeyIsArchived: is('archived', holder?.keyIdentity),
      requestedKeyIsCompromised: is('compromised', keyIdentity),
      requestedKeyIsArchived: is('archived', keyIdentity),
      certificatesOfKey: ofKeysToArchive.filter(
        (row) => row.status !== 'revoked' && keyIdentity?.equals(row.keyIdentity),
      ),
    };
  };
}

export async function loadCredentialStatus(
  manager: EntityManager,
  query: StatusQuery,
): Promise<CredentialStatus> {
  return (await loadCredentialStatuses(manager, [query]))(query);
}

/**
 * - new: a request for a certificate, which needs a use of the token
 * - act: anything else that begins now, such as an RA's revocation
 * - finish: a step in what was admitted earlier, which only a revocation or withdrawal stops
 */
export type CredentialUse = 'new' | 'act' | 'finish';

function checkToken(token: TokenRow, use: CredentialUse, now: Date): void {
  const status = tokenStatus(token, now);
  const refuse = (problem: string): never => {
    throw new Refusal(
      'token-unusable',
      `The token ${quoted(token.reference)} ${problem}. Ask the operator for a new one.`,
    );
  };
  if (status === 'withdrawn') refuse('has been withdrawn');
  if (status === 'expired' && use !== 'finish') refuse(`expired at ${token.expiresAt.toISOString()}`);
  if (status === 'used-up' && use === 'new') refuse('is used up');
}

function checkHolder(
  { status, serial, notBefore, notAfter }: CertificateRow,
  isCompromised: boolean,
  use: CredentialUse,
  now: Date,
): void {
  const signer = `The signer's certificate ${serial}`;
  if (status === 'revoked')
    throw new Refusal('signer-revoked', `${signer} is revoked. Enroll again with a token.`);
  if (status === 'on-hold')
    throw new Refusal('signer-revoked', `${signer} is on hold. Ask the operator to release it.`);
  if (isCompromised)
    throw new Refusal(
      'signer-revoked',
      `${signer} has a key that was revoked as compromised. Enroll again with a token.`,
    );
  if (status === 'unconfirmed')
    throw new Refusal('untrusted-signer', `${signer} has not been confirmed yet.`);
  if (use === 'finish') return;
  if (now > notAfter)
    throw new Refusal(
      'untrusted-signer',
      `${signer} expired at ${notAfter.toISOString()}. Enroll again with a token.`,
    );
  if (now < notBefore)
    throw new Refusal('untrusted-signer', `${signer} is not valid before ${notBefore.toISOString()}.`);
}

export function checkCredentialStatus(
  credentialStatus: CredentialStatus,
  use: CredentialUse,
  now: Date,
): void {
  if (credentialStatus.token) checkToken(credentialStatus.token, use, now);
  if (credentialStatus.holder)
    checkHolder(credentialStatus.holder, credentialStatus.holderKeyIsCompromised, use, now);
  if (credentialStatus.requestedKeyIsCompromised) {
    throw new Refusal(
      'compromised-key',
      'This key was revoked as compromised, and is never certified again. Make a new key.',
    );
  }
}

/** A key for encryption may be in escrow, here or elsewhere, so its signature does not show that its owner speaks. */
export const isEncryptionOnly = ({ holder, holderKeyIsArchived }: CredentialStatus): boolean =>
  holder !== undefined && (holderKeyIsArchived === true || !isSigningCertificate(holder));

/** The profiles in which the credential has the RA role now. */
export function raProfilesOf(credentialStatus: CredentialStatus): readonly string[] {
  const profiles = (credentialStatus.token ?? credentialStatus.holder)?.raProfiles ?? [];
  return profiles.length > 0 && isEncryptionOnly(credentialStatus) ? [] : profiles;
}
