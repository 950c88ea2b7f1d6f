import type { KeyType } from '#pki/crypto/public-key.js';
import { decodeCertificate } from '#pki/x509/certificate.js';
import { keyUsagesIn, type Extension, type KeyUsage } from '#pki/x509/extensions.js';

export const SIGNING: readonly KeyUsage[] = ['digitalSignature', 'nonRepudiation'];

/** RFC 3279 §2.3, RFC 5480 §3, RFC 8410 §5 */
export const POSSIBLE_USAGES: Record<KeyType, readonly KeyUsage[]> = {
  rsa: [...SIGNING, 'keyEncipherment', 'dataEncipherment'],
  ec: [...SIGNING, 'keyAgreement'],
  'rsa-pss': SIGNING,
  ed25519: SIGNING,
  ed448: SIGNING,
  dsa: SIGNING,
  x25519: ['keyAgreement'],
  x448: ['keyAgreement'],
  dh: ['keyAgreement'],
  unknown: [],
};

/** Whether a relying party would take a signature under such a certificate. Without keyUsage it takes any (RFC 5280 §4.2.1.3). */
export function maySign(keyType: KeyType, extensions: readonly Extension[]): boolean {
  const usages = keyUsagesIn(extensions);
  return (
    POSSIBLE_USAGES[keyType].includes('digitalSignature') &&
    (usages?.some((usage) => [...SIGNING, 'keyCertSign', 'cRLSign'].includes(usage)) ?? true)
  );
}

const verdicts = new WeakMap<Buffer, boolean>();

/** Remembered, since several rules ask it of the signer of one request. */
export function isSigningCertificate({ der }: { readonly der: Buffer }): boolean {
  let signs = verdicts.get(der);
  if (signs === undefined) {
    const { publicKey, extensions } = decodeCertificate(der);
    signs = maySign(publicKey.type, extensions);
    verdicts.set(der, signs);
  }
  return signs;
}
