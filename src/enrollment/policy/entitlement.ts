// Who gets what: the profiles that a requester may use, and the names that it is bound to.
import { quoted } from '#pki/text.js';
import { decodeCertificate, type Certificate } from '#pki/x509/certificate.js';
import { alternativeNamesIn, type Extension } from '#pki/x509/extensions.js';
import type { GeneralName } from '#pki/x509/general-name.js';
import { sameName, type Name } from '#pki/x509/name.js';
import { MIN_MODULUS_BITS } from '#pki/x509/path.js';
import type { Branch, CertificateRow } from '#store/entities/certificates.js';
import { namesOfToken } from '../credentials/tokens.js';
import type { EnrollmentRequest } from '../model.js';
import type { Profile } from '../profiles/profile.js';
import { Refusal } from '../refusal.js';
import {
  checkNotRasOwn,
  isSameHolder,
  ownCertificate,
  reachesAsHolder,
  reachesAsRa,
} from './certificate-rights.js';
import { isEncryptionOnly, raProfilesOf, type CredentialStatus } from './credential-status.js';

export interface BoundNames {
  /** Completes "the names of…". */
  readonly owner: string;
  readonly subject: Name | undefined;
  readonly names: readonly GeneralName[];
}

export interface Entitlement {
  /** In order of preference: the first under which the request passes is used. */
  readonly profiles: readonly Profile[];
  /** Undefined where the profile alone limits names. */
  readonly bound: (profile: Profile) => BoundNames | undefined;
  /** May vouch for possession. */
  readonly isRa: boolean;
  /** The certificate whose line of renewals the new one joins. */
  readonly predecessor?: { readonly row: CertificateRow; readonly certificate: Certificate };
  /** The new certificate's place in that line. Without an id, it starts the branch. */
  readonly branch?: NewBranch;
  /** Those of the certificate that a renewal must keep to. */
  readonly boundExtensions?: readonly Extension[];
  /** Set where a holder asks as such. */
  readonly signer?: Certificate;
}

export type NewBranch = Partial<Branch> & Pick<Branch, 'profiles'>;

export interface EntitlementFacts {
  readonly credentialStatus: CredentialStatus;
  /** The stored certificate that the request says it renews. */
  readonly renewed: CertificateRow | undefined;
  /** The requester's own credential obtained that certificate. */
  readonly obtainedRenewed?: boolean;
  readonly profiles: ReadonlyMap<string, Profile>;
}

const unbound = (): undefined => undefined;
const predecessorOf = (row: CertificateRow): NonNullable<Entitlement['predecessor']> => ({
  row,
  certificate: decodeCertificate(row.der),
});

const namesOf = ({ subject, extensions }: Certificate, owner: string): BoundNames => ({
  owner,
  subject,
  names: alternativeNamesIn(extensions),
});

export function profileNamed(name: string, profiles: EntitlementFacts['profiles']): Profile {
  const profile = profiles.get(name);
  if (!profile)
    throw new Refusal(
      'unknown-profile',
      `There is no profile ${quoted(name)}. Check the address that the request was sent to.`,
    );
  return profile;
}

/** The message or the address chooses among the permitted profiles, and never adds one. */
function choose(
  permitted: readonly Profile[],
  { preferredProfile, origin }: EnrollmentRequest,
): readonly Profile[] {
  const wanted = preferredProfile?.toLowerCase();
  const chosen =
    permitted.find(
      ({ name, templates }) =>
        name === wanted || templates.some((template) => template.toLowerCase() === wanted),
    ) ?? permitted.find(({ name }) => name === origin.profile);
  return chosen ? [chosen] : permitted;
}

/** The successor first, so that a renewal moves there if it can. */
function ownAndSuccessor(row: CertificateRow, { profiles }: EntitlementFacts): Profile[] {
  const own = profileNamed(row.profile ?? '', profiles);
  return own.renewal.successor ? [profileNamed(own.renewal.successor, profiles), own] : [own];
}

/** An imported certificate's key has passed no profile. One that is merely short may still renew into a better one. */
function checkSignerKey({ publicKey: { modulusBits = Infinity } }: Certificate, { keys }: Profile): void {
  if (modulusBits < Math.min(MIN_MODULUS_BITS, keys.minimumBits)) {
    throw new Refusal(
      'weak-key',
      `The signer's key has ${modulusBits} bits, too short to prove who is asking. Enroll again with a token.`,
    );
  }
}

function holderEntitlement(
  request: EnrollmentRequest,
  holder: CertificateRow,
  facts: EntitlementFacts,
): Entitlement {
  const { renewed, credentialStatus } = facts;
  if (isEncryptionOnly(credentialStatus) && request.changesNames)
    throw new Refusal(
      'not-authorized',
      'An encryption certificate cannot ask for other names. Sign with a signing certificate.',
    );
  if (request.renews && !(renewed && reachesAsHolder(credentialStatus, renewed))) {
    throw new Refusal(
      'not-authorized',
      'A certificate can renew only itself and its own line of renewals. Sign with the certificate to renew.',
    );
  }
  // Names and profile are the signer's own: an earlier link of the line may have had others.
  const { certificate } = predecessorOf(holder);
  checkSignerKey(certificate, profileNamed(holder.profile ?? '', facts.profiles));
  const bound = namesOf(certificate, "the signer's certificate");
  return {
    profiles: choose(ownAndSuccessor(holder, facts), request),
    bound: () => (request.changesNames ? undefined : bound),
    isRa: false,
    predecessor: renewed && renewed.id !== holder.id ? predecessorOf(renewed) : { row: holder, certificate },
    branch: holder.branch ?? undefined,
    boundExtensions: certificate.extensions,
    signer: certificate,
  };
}

function tokenNames({ token }: CredentialStatus): BoundNames | undefined {
  const names = token && namesOfToken(token);
  return names && { owner: 'the token', ...names };
}

function raEntitlement(request: EnrollmentRequest, facts: EntitlementFacts): Entitlement {
  const { credentialStatus, renewed, profiles } = facts;
  const permitted = raProfilesOf(credentialStatus).map((name) => profileNamed(name, profiles));
  const bound = (): BoundNames | undefined => tokenNames(credentialStatus);
  if (!request.renews) return { profiles: choose(permitted, request).slice(0, 1), bound, isRa: true };

  if (!renewed?.profile)
    throw new Refusal('unknown-certificate', 'The certificate to renew was not issued here.');
  checkNotRasOwn(credentialStatus, renewed);
  if (!reachesAsRa(credentialStatus, renewed)) {
    throw new Refusal(
      'not-authorized',
      `This RA may not act in the profile ${renewed.profile} of the certificate to renew.`,
    );
  }
  const line = ownAndSuccessor(renewed, facts).filter((profile) => permitted.includes(profile));
  return {
    profiles: choose(line, request),
    bound,
    isRa: true,
    ...branchFrom(renewed, raProfilesOf(credentialStatus)),
  };
}

/** For a renewal that the certificate's own line has not signed. */
function branchFrom(
  renewed: CertificateRow,
  profiles: readonly string[],
): Required<Pick<Entitlement, 'predecessor' | 'branch'>> {
  if (renewed.status !== 'active')
    throw new Refusal('already-revoked', `The certificate to renew is ${renewed.status}.`);
  return { predecessor: predecessorOf(renewed), branch: { profiles } };
}

/** An external certificate is not ours to renew: its holder enrolls, and may name it as the old one. */
function namesItsSigner({ requester, renews }: EnrollmentRequest): boolean {
  const [signer] = requester.kind === 'external' ? requester.chain : [];
  if (!signer || !renews) return false;
  const { issuer, serial } = decodeCertificate(signer);
  return serial === renews.serial && sameName(issuer, renews.issuer ?? issuer);
}

/** A token or an external certificate renews only what it has obtained, and as it is. */
function renewalByCredential(
  request: EnrollmentRequest,
  own: Entitlement,
  { renewed, obtainedRenewed }: EntitlementFacts,
): Entitlement {
  if (request.kind !== 'renewal' || !request.renews || namesItsSigner(request)) return own;
  if (!renewed || !obtainedRenewed) {
    throw new Refusal(
      'not-authorized',
      'The certificate to renew was not obtained with this credential. Sign the request with that certificate, or ask for a first one.',
    );
  }
  const line = branchFrom(renewed, []);
  const { certificate } = line.predecessor;
  return {
    ...own,
    ...line,
    profiles: own.profiles.filter(({ name }) => name === renewed.profile),
    bound: () => namesOf(certificate, 'the certificate to renew'),
    boundExtensions: certificate.extensions,
  };
}

export const profilesTrusting = (
  anchors: readonly string[],
  profiles: EntitlementFacts['profiles'],
): Profile[] =>
  [...profiles.values()].filter(({ external }) =>
    external.trustAnchors.some((name) => anchors.includes(name)),
  );

function externalEntitlement(
  request: EnrollmentRequest,
  { anchors, subject, names }: Extract<EnrollmentRequest['requester'], { kind: 'external' }>,
  { profiles }: EntitlementFacts,
): Entitlement {
  const permitted = profilesTrusting(anchors, profiles);
  const bound = ({ external }: Profile): BoundNames | undefined =>
    external.names === 'own' ? { owner: "the signer's certificate", subject, names } : undefined;
  return { profiles: choose(permitted, request), bound, isRa: false };
}

/** Without a credential, the address decides; failing that the message, and then the protocol. */
function openEntitlement(request: EnrollmentRequest, { profiles }: EntitlementFacts): Entitlement {
  const { profile, defaultProfile } = request.origin;
  const named = profile === undefined ? choose([...profiles.values()], request) : [];
  return {
    profiles: named.length === 1 ? named : [profileNamed(profile ?? defaultProfile, profiles)],
    bound: unbound,
    isRa: false,
  };
}

export function entitlementOf(request: EnrollmentRequest, facts: EntitlementFacts): Entitlement {
  const { requester, origin } = request;
  const { credentialStatus, renewed, profiles } = facts;
  if (origin.profile !== undefined) profileNamed(origin.profile, profiles);

  const holder = ownCertificate(credentialStatus);
  const renewsItself =
    holder &&
    request.kind === 'renewal' &&
    (!request.renews || (renewed && isSameHolder(credentialStatus, renewed)));
  if (requester.kind === 'ra' && !renewsItself) return raEntitlement(request, facts);
  if (holder) return holderEntitlement(request, holder, facts);
  if (credentialStatus.token) {
    const profile = profileNamed(credentialStatus.token.profile, profiles);
    return renewalByCredential(
      request,
      { profiles: [profile], bound: () => tokenNames(credentialStatus), isRa: false },
      facts,
    );
  }
  if (requester.kind === 'external')
    return renewalByCredential(request, externalEntitlement(request, requester, facts), facts);
  if (['anonymous', 'mailbox', 'operator'].includes(requester.kind)) return openEntitlement(request, facts);
  throw new Refusal('not-authorized', 'This credential cannot be used to get a certificate.');
}
