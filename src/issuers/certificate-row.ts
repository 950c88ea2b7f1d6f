import { describeKey, keyIdentifier, keyIdentity } from '#pki/crypto/public-key.js';
import { alternativeNamesIn, subjectKeyIdentifierIn } from '#pki/x509/extensions.js';
import { formatGeneralName } from '#pki/x509/general-name.js';
import { comparableName, formatName } from '#pki/x509/name.js';
import { formatSerial } from '#pki/x509/serial.js';
import { newId } from '#runtime/ids.js';
import type { CertificateRow } from '#store/entities/certificates.js';
import type { IssuedCertificate } from './issuer.js';

/** The row of an active certificate that starts its own line of renewals. Callers override what differs. */
export function certificateRow(
  issuer: string,
  { keyId, serial, der, content }: Omit<IssuedCertificate, 'kind'>,
  now: Date,
): CertificateRow {
  const { subject, publicKey, notBefore, notAfter, extensions } = content;
  const id = newId();
  return {
    id,
    issuer,
    keyId,
    serial: formatSerial(serial),
    profile: null,
    subject: formatName(subject),
    comparableSubject: comparableName(subject),
    names: alternativeNamesIn(extensions).map(formatGeneralName),
    keyType: describeKey(publicKey),
    keyIdentifier: subjectKeyIdentifierIn(extensions) ?? keyIdentifier(publicKey),
    keyIdentity: keyIdentity(publicKey),
    notBefore,
    notAfter,
    der,
    status: 'active',
    confirmBy: null,
    concealed: false,
    publish: true,
    revokedAt: null,
    revocationReason: null,
    invalidityDate: null,
    lineageId: id,
    branch: null,
    supersedesId: null,
    requestId: null,
    raProfiles: [],
    sealedRevocationSecret: null,
    revocationSecretSetAt: null,
    createdAt: now,
  };
}
