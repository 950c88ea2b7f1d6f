// Who gets what: the profiles that a requester may use, and the names that it is bound to.
import { decodeCertificate, type Certificate } from '../../pki/certificate.js';
import { alternativeNamesIn } from '../../pki/extensions.js';
import type { GeneralName } from '../../pki/general-name.js';
import type { Name } from '../../pki/name.js';
import { MIN_MODULUS_BITS } from '../../pki/path.js';
import { quoted } from '../../pki/text.js';
import type { CertificateRow } from '../../store/entities/certificates.js';
import { namesOfToken } from '../credentials/tokens.js';
import type { EnrollmentRequest } from '../model.js';
import type { Profile } from '../profiles/profile.js';
import { Refusal } from '../refusal.js';
import { raProfilesOf, type Standing } from './standing.js';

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
}

export interface EntitlementFacts {
  readonly standing: Standing;
  /** The stored certificate that the request says it renews. */
  readonly renewed: CertificateRow | undefined;
  readonly profiles: ReadonlyMap<string, Profile>;
}

const unbound = (): undefined => undefined;
const predecessorOf = (row: CertificateRow): NonNullable<Entitlement['predecessor']> => ({
  row,
  certificate: decodeCertificate(row.der),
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
  const { renewed } = facts;
  if (request.renews && renewed?.lineageId !== holder.lineageId) {
    throw new Refusal(
      'not-authorized',
      'A certificate can renew only itself and its own line of renewals. Sign with the certificate to renew.',
    );
  }
  // Names and profile are the signer's own: an earlier link of the line may have had others.
  const { certificate } = predecessorOf(holder);
  checkSignerKey(certificate, profileNamed(holder.profile ?? '', facts.profiles));
  const bound = {
    owner: "the signer's certificate",
    subject: certificate.subject,
    names: alternativeNamesIn(certificate.extensions),
  };
  return {
    profiles: choose(ownAndSuccessor(holder, facts), request),
    bound: () => (request.changesNames ? undefined : bound),
    isRa: false,
    predecessor: renewed && renewed.id !== holder.id ? predecessorOf(renewed) : { row: holder, certificate },
  };
}

function tokenNames({ token }: Standing): BoundNames | undefined {
  const names = token && namesOfToken(token);
  return names && { owner: 'the token', ...names };
}

function raEntitlement(request: EnrollmentRequest, facts: EntitlementFacts): Entitlement {
  const { standing, renewed, profiles } = facts;
  const permitted = raProfilesOf(standing).map((name) => profileNamed(name, profiles));
  const bound = (): BoundNames | undefined => tokenNames(standing);
  if (!request.renews) return { profiles: choose(permitted, request).slice(0, 1), bound, isRa: true };

  if (!renewed?.profile)
    throw new Refusal('unknown-certificate', 'The certificate to renew was not issued here.');
  if (!permitted.some(({ name }) => name === renewed.profile)) {
    throw new Refusal(
      'not-authorized',
      `This RA may not act in the profile ${renewed.profile} of the certificate to renew.`,
    );
  }
  if (renewed.status !== 'active')
    throw new Refusal('already-revoked', `The certificate to renew is ${renewed.status}.`);
  const line = ownAndSuccessor(renewed, facts).filter((profile) => permitted.includes(profile));
  return { profiles: choose(line, request), bound, isRa: true, predecessor: predecessorOf(renewed) };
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
  const { standing, renewed, profiles } = facts;
  const { token, holder } = standing;
  if (origin.profile !== undefined) profileNamed(origin.profile, profiles);

  const renewsItself =
    holder && request.kind === 'renewal' && (!request.renews || renewed?.lineageId === holder.lineageId);
  if (requester.kind === 'ra' && !renewsItself) return raEntitlement(request, facts);
  if (holder) return holderEntitlement(request, holder, facts);
  if (token)
    return {
      profiles: [profileNamed(token.profile, profiles)],
      bound: () => tokenNames(standing),
      isRa: false,
    };
  if (requester.kind === 'external') return externalEntitlement(request, requester, facts);
  if (['anonymous', 'mailbox', 'operator'].includes(requester.kind)) return openEntitlement(request, facts);
  throw new Refusal('not-authorized', 'This credential cannot be used to get a certificate.');
}
