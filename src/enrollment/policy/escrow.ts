// Whoever recovers an archived key must not get its owner's signing identity with it.
import type { Certificate } from '#pki/x509/certificate.js';
import { keyPurposesIn, keyUsagesIn, type KeyUsage } from '#pki/x509/extensions.js';
import type { Profile } from '../profiles/profile.js';
import { Refusal } from '../refusal.js';
import type { CredentialStatus } from './credential-status.js';
import { keyPurposeOid, type ExtensionInput } from './extension-policy.js';
import { isSigningCertificate, POSSIBLE_USAGES, SIGNING } from './key-usages.js';

const KEY_MANAGEMENT: readonly KeyUsage[] = ['keyEncipherment', 'keyAgreement'];

/** What a request would do with its key. */
export interface KeyUse {
  readonly signs: boolean;
  readonly archives: boolean;
}

/** One key is never both archived and certified for signing, whichever comes first. */
export function checkEscrow(
  { signs, archives }: KeyUse,
  {
    requestedKeyIsArchived,
    certificatesOfKey = [],
  }: Pick<CredentialStatus, 'requestedKeyIsArchived' | 'certificatesOfKey'>,
): void {
  if (signs && (archives || requestedKeyIsArchived)) {
    throw new Refusal(
      'extension-not-allowed',
      'An archived key is never certified for signing. Ask for a certificate with an encryption key usage alone, or use another key.',
    );
  }
  // A concealed certificate proves nothing: anyone can ask for one for a stranger's key.
  if (archives && certificatesOfKey.some((row) => !row.concealed && isSigningCertificate(row))) {
    throw new Refusal(
      'extension-not-allowed',
      'This key has a certificate for signing, so it is not archived. Use another key for encryption.',
    );
  }
}

/** The profile, less the usages that an encryption certificate lacks and so cannot give to its renewal. */
export function withinUsagesOf(
  { extensions }: Certificate,
  profile: Profile,
  { keyType, asked }: Pick<ExtensionInput, 'keyType' | 'asked'>,
): Profile {
  const wanted = keyUsagesIn(asked) ?? [];
  if (wanted.length > 0 && wanted.every((usage) => SIGNING.includes(usage))) {
    throw new Refusal(
      'extension-not-allowed',
      'An encryption certificate cannot get one for signing. Sign the request with a signing certificate, or use a token.',
    );
  }
  const own = keyUsagesIn(extensions) ?? POSSIBLE_USAGES[keyType];
  // An EC key agrees where an RSA key enciphers.
  const held = own.some((usage) => KEY_MANAGEMENT.includes(usage)) ? [...own, ...KEY_MANAGEMENT] : own;
  const keyUsages = profile.keyUsages.filter((usage) => held.includes(usage) && !SIGNING.includes(usage));

  const ownPurposes = keyPurposesIn(extensions);
  if (!ownPurposes) return { ...profile, keyUsages };
  const purposes = [...profile.extendedKeyUsages.default, ...profile.extendedKeyUsages.optional].filter(
    (purpose) => ownPurposes.includes(keyPurposeOid(purpose)),
  );
  // A certificate that states no purpose is good for all of them.
  if (purposes.length === 0) {
    throw new Refusal(
      'extension-not-allowed',
      `The profile "${profile.name}" allows none of the extended key usages of the signer's encryption certificate.`,
    );
  }
  return { ...profile, keyUsages, extendedKeyUsages: { default: [...new Set(purposes)], optional: [] } };
}
