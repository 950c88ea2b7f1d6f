// The whole of enrollment policy as one pure function: a request and the facts go in, a grant or a refusal comes out.
import type { KeySpec } from '#pki/crypto/key-generation.js';
import { keyFingerprint, sameKey, type KeyType } from '#pki/crypto/public-key.js';
import { alternativeNamesIn, type Extension } from '#pki/x509/extensions.js';
import { EMPTY_NAME, isEmptyName } from '#pki/x509/name.js';
import type { CertificateRow } from '#store/entities/certificates.js';
import type { EnrollmentRequest } from '../model.js';
import type { MessageProfiles } from '../profiles/message-profiles.js';
import type { Profile } from '../profiles/profile.js';
import { orRefusal, Refusal } from '../refusal.js';
import { checkNotRasNames } from './certificate-rights.js';
import { checkCredentialStatus, isEncryptionOnly, type CredentialStatus } from './credential-status.js';
import { entitlementOf, type Entitlement, type EntitlementFacts, type NewBranch } from './entitlement.js';
import { checkEscrow, withinUsagesOf } from './escrow.js';
import { grantExtensions } from './extension-policy.js';
import { boundExternalExtensions, isPromotion } from './external-policy.js';
import {
  algorithmsOf,
  checkAlgorithms,
  checkArchival,
  checkKeySize,
  checkKeyStrength,
  checkPossession,
} from './key-policy.js';
import { maySign } from './key-usages.js';
import { lintGrant } from './lint.js';
import { applyNameRules, bindNames, mailboxNames, provableMailbox, type Names } from './name-policy.js';
import { checkRenewal } from './renewal-policy.js';
import { grantValidity } from './validity-policy.js';

export interface Facts extends EntitlementFacts {
  readonly now: Date;
  readonly messageProfiles: MessageProfiles;
  readonly maxModulusBits: number;
  /** The names of the CAs and of the gateway itself, from `reservedSubjectsOf`. */
  readonly reservedSubjects: ReadonlySet<string>;
  /** Set when a request that has waited is judged again: the profile that it was admitted under. */
  readonly admittedUnder?: string;
  /** Set where such a request has not reached its approver yet. */
  readonly mayStayNameless?: boolean;
  /** The line of renewals has had the requested key before. Looked up only where a profile asks. */
  readonly lineHadKey?: boolean;
}

export interface Grant extends Names {
  readonly profile: Profile;
  readonly extensions: readonly Extension[];
  readonly notBefore: Date;
  readonly notAfter: Date;
  /** Set where the gateway makes the key. */
  readonly generate: KeySpec | undefined;
  readonly predecessor: CertificateRow | undefined;
  readonly branch?: NewBranch;
  readonly revokesPredecessor: boolean;
  /** The address whose owner must return a code first. */
  readonly mailbox: string | undefined;
  readonly approvals: number;
}

export const isNameless = ({ subject, names }: Names, profile: Profile): boolean =>
  isEmptyName(subject) &&
  (names.length === 0 || profile.certificateVersion === 1 || profile.ca !== undefined);

function keyTypeOf(spec: KeySpec): KeyType {
  return spec.startsWith('rsa') ? 'rsa' : spec === 'ed25519' ? spec : 'ec';
}

function grantKey(
  request: EnrollmentRequest,
  profile: Profile,
  isRa: boolean,
  facts: Facts,
): { keyType: KeyType; generate?: KeySpec } {
  const { key, requester } = request;
  const registeredKey = facts.credentialStatus.token?.keyFingerprint;
  if (registeredKey && !(key.kind === 'supplied' && registeredKey.equals(keyFingerprint(key.publicKey)))) {
    throw new Refusal('not-authorized', 'The token is registered for another key.');
  }
  if (key.kind === 'supplied') {
    checkAlgorithms(key.publicKey, algorithmsOf(request), profile, facts.profiles.values());
    checkKeyStrength(key.publicKey, profile);
    checkPossession(key.possession, isRa);
    return { keyType: key.publicKey.type };
  }
  checkAlgorithms(undefined, algorithmsOf(request), profile, facts.profiles.values());
  if (requester.kind === 'anonymous')
    throw new Refusal('not-authorized', 'Keys are generated only for authenticated requesters.');
  if (!profile.keys.generate)
    throw new Refusal(
      'unsupported',
      `The profile "${profile.name}" does not generate keys. Send a public key.`,
    );
  const generate = key.spec ?? profile.keys.generate;
  const keyType = keyTypeOf(generate);
  const bits = keyType === 'rsa' ? Number(generate.slice('rsa-'.length)) : Infinity;
  if (
    !profile.keys.types.includes(keyType === 'ec' ? generate : keyType) ||
    bits < profile.keys.minimumBits
  ) {
    throw new Refusal(
      'unsupported-algorithm',
      `The profile "${profile.name}" does not take keys of the type ${generate}.`,
    );
  }
  return { keyType, generate };
}

function grantNames(
  request: EnrollmentRequest,
  profile: Profile,
  { bound, predecessor }: Entitlement,
): Names & { mailbox?: string } {
  const { requester } = request;
  const asked = { subject: request.subject ?? EMPTY_NAME, names: request.names };
  if (requester.kind === 'mailbox') {
    const own = mailboxNames(requester.address);
    if (provableMailbox(own, profile)) return own;
    throw new Refusal(
      'not-authorized',
      `The profile "${profile.name}" no longer takes a mailed code for this domain.`,
    );
  }
  const mailbox = requester.kind === 'anonymous' ? provableMailbox(asked, profile) : undefined;
  if (mailbox) return { ...mailboxNames(mailbox), mailbox };
  const limits = bound(profile);
  if (limits) return bindNames(asked, limits);
  const old =
    predecessor?.certificate ??
    (requester.kind === 'external' ? { subject: requester.subject, extensions: [] } : undefined);
  return old && isEmptyName(asked.subject) && asked.names.length === 0
    ? { subject: old.subject, names: alternativeNamesIn(old.extensions) }
    : asked;
}

function extensionsUnder(
  profile: Profile,
  request: EnrollmentRequest,
  { predecessor, signer, boundExtensions }: Entitlement,
  { names, keyType, mailbox }: { names: Names; keyType: KeyType; mailbox: string | undefined },
  credentialStatus: CredentialStatus,
): Extension[] {
  const { key, requester } = request;
  const isForEncryption =
    key.kind === 'supplied' &&
    (key.possession.kind === 'deferred' ||
      (key.possession.kind === 'valid' && key.possession.byDecryption === true));
  // A holder's further key for encryption takes no usages from the certificate that signs for it.
  const startsAfresh = request.kind === 'additional' && (isForEncryption || request.archival !== undefined);
  const oldKey = predecessor?.certificate.publicKey;
  const isMailbox = mailbox !== undefined || requester.kind === 'mailbox';
  const requested = {
    asked: request.extensions,
    inherited: startsAfresh ? [] : (predecessor?.certificate.extensions ?? []),
    bound: isMailbox ? [] : (boundExtensions ?? boundExternalExtensions(requester, profile)),
    names,
    keyType,
    isForEncryption,
    isArchived: request.archival !== undefined,
    keepsKey: key.kind === 'supplied' && oldKey !== undefined && sameKey(key.publicKey, oldKey),
  };
  return grantExtensions(
    requested,
    signer && isEncryptionOnly(credentialStatus) ? withinUsagesOf(signer, profile, requested) : profile,
  );
}

function grantUnder(
  profile: Profile,
  request: EnrollmentRequest,
  entitlement: Entitlement,
  facts: Facts,
): Grant {
  const { requester } = request;
  if (request.kind === 'cross' && !profile.ca) {
    throw new Refusal(
      'not-authorized',
      `Cross-certification needs a profile for CA certificates, and "${profile.name}" is none.`,
    );
  }
  const { keyType, generate } = grantKey(request, profile, entitlement.isRa, facts);
  checkArchival(request, profile);

  const { mailbox, ...wanted } = grantNames(request, profile, entitlement);
  const isRenaming = request.changesNames === true && !entitlement.isRa;
  const needsOperator =
    requester.kind === 'anonymous' ? !mailbox : isRenaming || isPromotion(requester, profile);
  // The approver of an anonymous request can still give it a name.
  const isNamedLater =
    requester.kind === 'anonymous' && (facts.admittedUnder === undefined || facts.mayStayNameless === true);
  if (isNameless(wanted, profile) && !isNamedLater)
    throw new Refusal('name-not-allowed', 'The request has no subject, and its credential gives it none.');
  const names = isNameless(wanted, profile)
    ? wanted
    : applyNameRules(wanted, profile, requester, facts.reservedSubjects);

  checkNotRasNames(names, facts.credentialStatus);

  const extensions = extensionsUnder(
    profile,
    request,
    entitlement,
    { names, keyType, mailbox },
    facts.credentialStatus,
  );
  const signs = maySign(keyType, extensions);
  if (signs && entitlement.signer && isEncryptionOnly(facts.credentialStatus)) {
    throw new Refusal(
      'not-authorized',
      `An encryption certificate cannot get one for signing, and the profile "${profile.name}" issues no other.`,
    );
  }
  checkEscrow({ signs, archives: request.archival !== undefined }, facts.credentialStatus);
  checkRenewal(request, profile, entitlement, signs, facts);
  const grant = {
    profile,
    ...names,
    extensions,
    ...grantValidity(request, profile, facts.now),
    generate,
    predecessor: entitlement.predecessor?.row,
    branch: entitlement.branch,
    revokesPredecessor: [profile, facts.profiles.get(entitlement.predecessor?.row.profile ?? '')].some(
      (either) => either?.renewal.revokeOld,
    ),
    mailbox,
    approvals: Math.max(profile.approvals, needsOperator ? 1 : 0),
  };
  return lintGrant(grant, request, facts.messageProfiles);
}

/** Throws a Refusal, or a PkiError for an extension that does not parse. */
export function decide(request: EnrollmentRequest, facts: Facts): Grant {
  const { admittedUnder } = facts;
  if (request.key.kind === 'supplied') {
    checkKeySize(request.key.publicKey, facts.maxModulusBits);
    // First, since nothing else in a request counts once its signature fails.
    if (request.key.possession.kind === 'invalid') checkPossession(request.key.possession, false);
  }
  checkCredentialStatus(facts.credentialStatus, admittedUnder === undefined ? 'new' : 'finish', facts.now);
  const entitlement = entitlementOf(
    admittedUnder ? { ...request, preferredProfile: admittedUnder } : request,
    facts,
  );
  let refusal: Refusal | undefined;
  for (const profile of entitlement.profiles.filter(({ name }) => name === (admittedUnder ?? name))) {
    const result = orRefusal(() => grantUnder(profile, request, entitlement, facts));
    if (!(result instanceof Refusal)) return result;
    refusal = result;
  }
  throw (
    refusal ??
    new Refusal(
      'not-authorized',
      'This credential may not use any profile, or no longer the one it was admitted under.',
    )
  );
}
