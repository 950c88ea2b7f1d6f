// Who may revoke what, and what their word is worth.
import { decodeCertificate } from '#pki/x509/certificate.js';
import { basicConstraintsIn } from '#pki/x509/extensions.js';
import type { RevocationReason } from '#pki/x509/revocation-reason.js';
import type { CertificateRow } from '#store/entities/certificates.js';
import { isCompromise, type StatusChange } from '../certificates/certificate-states.js';
import type { RevocationRequest } from '../model.js';
import { Refusal } from '../refusal.js';
import { checkNotRasOwn, ownCertificate, reachesAsHolder, reachesAsRa } from './certificate-rights.js';
import { checkCredentialStatus, isEncryptionOnly, type CredentialStatus } from './credential-status.js';

/** Throws unless the requester may make this change. Tells whether it is the holder's own wish. */
function authorize(
  { requester, reason }: RevocationRequest,
  credentialStatus: CredentialStatus,
  target: CertificateRow,
  now: Date,
): boolean {
  const isRelease = reason === 'removeFromCRL';
  // Giving up one's own certificate needs no valid credential: it may be on hold, expired or unconfirmed.
  const isOwn =
    ownCertificate(credentialStatus)?.id === target.id ||
    (requester.kind === 'revocation-secret' && requester.certificateId === target.id);
  if (isOwn && !isRelease) return true;

  checkCredentialStatus(credentialStatus, 'act', now);
  checkNotRasOwn(credentialStatus, target);
  if (reachesAsHolder(credentialStatus, target) && !isRelease) return true;
  if (requester.kind === 'ra' && reachesAsRa(credentialStatus, target)) return false;
  throw new Refusal(
    'not-authorized',
    isRelease
      ? 'Only an operator or an RA of its profile can release a certificate from hold.'
      : denial(credentialStatus, target),
  );
}

function denial(credentialStatus: CredentialStatus, target: CertificateRow): string {
  if (credentialStatus.holder?.lineageId !== target.lineageId)
    return 'This credential has no right over that certificate. Sign the request with the certificate itself or one of its renewals.';
  const cause = isEncryptionOnly(credentialStatus)
    ? 'is only for encryption'
    : 'comes from a renewal that an RA or another credential asked for';
  return `The signer's certificate ${cause}, and has no right over that one. Sign the request with the certificate itself.`;
}

/** The reason is the CA's to choose (RFC 2797 §5.11), and only an authority's certificate can tell of its compromise. */
function reasonFor(asked: RevocationReason, { der }: CertificateRow): RevocationReason {
  if (asked === 'cACompromise' && basicConstraintsIn(decodeCertificate(der).extensions).isCa) return asked;
  return asked === 'cACompromise' || asked === 'aACompromise' ? 'keyCompromise' : asked;
}

/** Throws a Refusal unless the requester may make this change. */
export function decideRevocation(
  request: RevocationRequest,
  credentialStatus: CredentialStatus,
  target: CertificateRow,
  now: Date,
): Pick<StatusChange, 'reason' | 'byHolder' | 'barsKey'> {
  if (request.requester.kind === 'operator')
    return { reason: request.reason, byHolder: false, barsKey: isCompromise(request.reason) };
  const byHolder = authorize(request, credentialStatus, target, now);
  const reason = reasonFor(request.reason, target);
  // A right over a certificate is none over its key: anyone can get a certificate for a stranger's key.
  const isSignedByKey = ownCertificate(credentialStatus)?.keyIdentity.equals(target.keyIdentity) === true;
  return { reason, byHolder, barsKey: isCompromise(reason) && isSignedByKey };
}
