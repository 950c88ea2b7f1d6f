// Which stored certificates a credential has a right over: to renew, revoke or ask back the key of.
import { decodeCertificate } from '../../pki/certificate.js';
import { isEmptyName, sameName, type Name } from '../../pki/name.js';
import type { CertificateRow } from '../../store/entities/certificates.js';
import { Refusal } from '../refusal.js';
import { isEncryptionOnly, raProfilesOf, type Standing } from './standing.js';

/** The certificate whose holder is asking. An RA's client has none. */
export const ownCertificate = ({ holder, isRaClient }: Standing): CertificateRow | undefined =>
  isRaClient ? undefined : holder;

/** The signer's own line of renewals; for a certificate in a branch, only that branch. */
export function isSameHolder(standing: Standing, target: CertificateRow): boolean {
  const own = ownCertificate(standing);
  if (own?.lineageId !== target.lineageId) return false;
  if (own.id === target.id) return true;
  return !isEncryptionOnly(standing) && (!own.branch || own.branch.id === target.branch?.id);
}

/** A branch reaches the rest of its line only where the RA that asked for it could have acted directly. */
export function reachesAsHolder(standing: Standing, target: CertificateRow): boolean {
  const own = ownCertificate(standing);
  const isWithinRole =
    own?.lineageId === target.lineageId && own.branch?.profiles.includes(target.profile ?? '');
  return isSameHolder(standing, target) || (isWithinRole === true && !isEncryptionOnly(standing));
}

const isRasOwn = ({ holder, isRaClient }: Standing, target: CertificateRow): boolean =>
  isRaClient === true && holder?.lineageId === target.lineageId;

export const reachesAsRa = (standing: Standing, target: CertificateRow): boolean =>
  raProfilesOf(standing).includes(target.profile ?? '') && !isRasOwn(standing, target);

export function checkNotRasOwn(standing: Standing, target: CertificateRow): void {
  if (isRasOwn(standing, target))
    throw new Refusal('not-authorized', "An RA's client has no right over the RA's own certificates.");
}

export function checkNotRasSubject(subject: Name, { holder, isRaClient }: Standing): void {
  if (
    isRaClient &&
    holder &&
    !isEmptyName(subject) &&
    sameName(subject, decodeCertificate(holder.der).subject)
  )
    throw new Refusal('name-not-allowed', "An RA's client cannot have the RA's own subject.");
}
