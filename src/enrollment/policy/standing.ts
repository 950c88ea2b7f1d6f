// Whether a credential is still good. This can change at any moment, so it is checked again inside the commit.
import type { EntityManager } from 'typeorm';
import { quoted } from '../../pki/text.js';
import { CertificateRow, CompromisedKeyRow } from '../../store/entities/certificates.js';
import { TokenRow } from '../../store/entities/policy.js';
import { byId, selectWhereIn, together } from '../../store/rows.js';
import { tokenStatus } from '../credentials/tokens.js';
import { Refusal } from '../refusal.js';
import { holderIdOf, tokenIdOf, type Requester } from '../requester.js';

export interface Standing {
  readonly token?: TokenRow;
  readonly holder?: CertificateRow;
  readonly holderKeyIsCompromised: boolean;
  readonly requestedKeyIsCompromised: boolean;
}

export interface StandingQuery {
  readonly requester: Requester;
  /** The identity of the key that is to be certified. */
  readonly keyIdentity?: Buffer;
}

/** Queries that name the same token share one row object, so a use that one takes shows in the next. */
export async function loadStandings(
  manager: EntityManager,
  queries: readonly StandingQuery[],
): Promise<(query: StandingQuery) => Standing> {
  const compromisedAmong = (keys: readonly { keyIdentity?: Buffer }[]): Promise<CompromisedKeyRow[]> =>
    selectWhereIn(
      manager,
      CompromisedKeyRow,
      'key_identity',
      keys.map(({ keyIdentity }) => keyIdentity),
    );
  const requesters = queries.map(({ requester }) => requester);
  const [tokenRows, holderRows, requested] = await together([
    selectWhereIn(manager, TokenRow, 'id', requesters.map(tokenIdOf)),
    selectWhereIn(manager, CertificateRow, 'id', requesters.map(holderIdOf)),
    compromisedAmong(queries),
  ]);
  const [tokens, holders] = [byId(tokenRows), byId(holderRows)];
  const compromised = [...requested, ...(await compromisedAmong(holderRows))];
  const isCompromised = (identity: Buffer | undefined): boolean =>
    compromised.some(({ keyIdentity }) => identity?.equals(keyIdentity));
  return ({ requester, keyIdentity }) => {
    const holder = holders.get(holderIdOf(requester) ?? '');
    return {
      token: tokens.get(tokenIdOf(requester) ?? ''),
      holder,
      holderKeyIsCompromised: isCompromised(holder?.keyIdentity),
      requestedKeyIsCompromised: isCompromised(keyIdentity),
    };
  };
}

export async function loadStanding(manager: EntityManager, query: StandingQuery): Promise<Standing> {
  return (await loadStandings(manager, [query]))(query);
}

/**
 * - new: a request for a certificate, which needs a use of the token
 * - act: anything else that begins now, such as an RA's revocation
 * - finish: a step in what was admitted earlier, which only a revocation or withdrawal stops
 */
export type Occasion = 'new' | 'act' | 'finish';

function checkToken(token: TokenRow, occasion: Occasion, now: Date): void {
  const status = tokenStatus(token, now);
  const refuse = (problem: string): never => {
    throw new Refusal(
      'token-unusable',
      `The token ${quoted(token.reference)} ${problem}. Ask the operator for a new one.`,
    );
  };
  if (status === 'withdrawn') refuse('has been withdrawn');
  if (status === 'expired' && occasion !== 'finish') refuse(`expired at ${token.expiresAt.toISOString()}`);
  if (status === 'used-up' && occasion === 'new') refuse('is used up');
}

function checkHolder(
  { status, serial, notBefore, notAfter }: CertificateRow,
  isCompromised: boolean,
  occasion: Occasion,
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
  if (occasion === 'finish') return;
  if (now > notAfter)
    throw new Refusal(
      'untrusted-signer',
      `${signer} expired at ${notAfter.toISOString()}. Enroll again with a token.`,
    );
  if (now < notBefore)
    throw new Refusal('untrusted-signer', `${signer} is not valid before ${notBefore.toISOString()}.`);
}

export function checkStanding(standing: Standing, occasion: Occasion, now: Date): void {
  if (standing.token) checkToken(standing.token, occasion, now);
  if (standing.holder) checkHolder(standing.holder, standing.holderKeyIsCompromised, occasion, now);
  if (standing.requestedKeyIsCompromised) {
    throw new Refusal(
      'compromised-key',
      'This key was revoked as compromised, and is never certified again. Make a new key.',
    );
  }
}

/** The profiles in which the credential has the RA role now. */
export const raProfilesOf = ({ token, holder }: Standing): readonly string[] =>
  token?.raProfiles ?? holder?.raProfiles ?? [];
