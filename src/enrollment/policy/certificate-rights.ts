// Which stored certificates a credential has a right over: to renew, revoke or ask back the key of.
import { decodeCertificate } from '#pki/x509/certificate.js';
import { alternativeNamesIn } from '#pki/x509/extensions.js';
import { isEmptyName, preparedName } from '#pki/x509/name.js';
import { prepare } from '#pki/x509/string-preparation.js';
import type { CertificateRow } from '#store/entities/certificates.js';
import { Refusal } from '../refusal.js';
import { isEncryptionOnly, raProfilesOf, type CredentialStatus } from './credential-status.js';
import type { Names } from './name-policy.js';

/** The certificate whose holder is asking. An RA's client has none. */
export const ownCertificate = ({ holder, isRaClient }: CredentialStatus): CertificateRow | undefined =>
  isRaClient ? undefined : holder;

/** The signer's own line of renewals; for a certificate in a branch, only that branch. */
export function isSameHolder(credentialStatus: CredentialStatus, target: CertificateRow): boolean {
  const own = ownCertificate(credentialStatus);
  if (own?.lineageId !== target.lineageId) return false;
  if (own.id === target.id) return true;
  return !isEncryptionOnly(credentialStatus) && (!own.branch || own.branch.id === target.branch?.id);
}

/** A branch reaches the rest of its line only where the RA that asked for it could have acted directly at that time. */
export function reachesAsHolder(credentialStatus: CredentialStatus, target: CertificateRow): boolean {
  if (isSameHolder(credentialStatus, target)) return true;
  const own = ownCertificate(credentialStatus);
  if (!own?.branch || own.lineageId !== target.lineageId || isEncryptionOnly(credentialStatus)) return false;
  // Ids sort by the time of their making.
  return own.branch.profiles.includes(target.profile ?? '') && target.id < own.branch.id;
}

const isRasOwn = ({ holder, isRaClient }: CredentialStatus, target: CertificateRow): boolean =>
  isRaClient === true && holder?.lineageId === target.lineageId;

export const reachesAsRa = (credentialStatus: CredentialStatus, target: CertificateRow): boolean =>
  raProfilesOf(credentialStatus).includes(target.profile ?? '') && !isRasOwn(credentialStatus, target);

export function checkNotRasOwn(credentialStatus: CredentialStatus, target: CertificateRow): void {
  if (isRasOwn(credentialStatus, target))
    throw new Refusal('not-authorized', "An RA's client has no right over the RA's own certificates.");
}

/** The subject and alternative names, in a form that is equal wherever a relying party could confuse them. */
const identitiesOf = ({ subject, names }: Names): string[] => [
  ...[subject, ...names.flatMap(({ name }) => name ?? [])]
    .filter((name) => !isEmptyName(name))
    .map(preparedName),
  ...names.filter(({ name }) => !name).map(({ type, value }) => `${type}:${prepare(value)}`),
];

export function checkNotRasNames(granted: Names, { holder, isRaClient }: CredentialStatus): void {
  if (!isRaClient || !holder) return;
  const { subject, extensions } = decodeCertificate(holder.der);
  const own = new Set(identitiesOf({ subject, names: alternativeNamesIn(extensions) }));
  if (identitiesOf(granted).some((identity) => own.has(identity)))
    throw new Refusal(
      'name-not-allowed',
      "An RA's client cannot have the RA's own subject or alternative names.",
    );
}
