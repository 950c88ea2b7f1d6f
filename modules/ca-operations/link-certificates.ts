import type { KeyUpdate } from '#issuers/links.js';
import { keyIdentifier } from '#pki/crypto/public-key.js';
import type { Signer } from '#pki/crypto/signature.js';
import { buildCertificate } from '#pki/x509/certificate-builder.js';
import { keyIdentifierOf, type Certificate } from '#pki/x509/certificate.js';
import { authorityKeyIdentifier, subjectKeyIdentifier } from '#pki/x509/extension-builder.js';
import { ExtensionId } from '#pki/x509/extensions.js';
import { randomSerial } from '#pki/x509/serial.js';
import { earliest, HOUR, later } from '#runtime/clock.js';

/** These speak of one key; the last three are privateKeyUsagePeriod and Microsoft's CA version and previous hash. */
const BOUND_TO_KEY: readonly string[] = [
  ExtensionId.subjectKeyIdentifier,
  ExtensionId.authorityKeyIdentifier,
  ExtensionId.crlDistributionPoints,
  ExtensionId.authorityInfoAccess,
  '2.5.29.16',
  '1.3.6.1.4.1.311.21.1',
  '1.3.6.1.4.1.311.21.2',
];

/**
 * RFC 4210 §4.4.1, with the validities of RFC 9810 §4.4.1. All three keep the old root's name, version and
 * constraints, so that the CA can do no more under the new key, and its clients can read them.
 */
export async function buildKeyUpdate(
  root: Certificate,
  oldSigner: Signer,
  newSigner: Signer,
  now: Date,
  validity = root.notAfter.getTime() - root.notBefore.getTime(),
): Promise<KeyUpdate> {
  const oldKey = { signer: oldSigner, publicKey: root.publicKey, identifier: keyIdentifierOf(root) };
  const { publicKey } = newSigner;
  const newKey = { signer: newSigner, publicKey, identifier: keyIdentifier(publicKey) };
  const certify = (
    key: typeof oldKey,
    by: typeof oldKey,
    notBefore: Date,
    notAfter: Date,
  ): Promise<Buffer> => {
    const extensions = [
      ...root.extensions.filter(({ id }) => !BOUND_TO_KEY.includes(id)),
      subjectKeyIdentifier(key.identifier),
      authorityKeyIdentifier(by.identifier),
    ];
    const { subject } = root;
    const version = root.version === 3 ? 3 : 1;
    const content = { version, subject, publicKey: key.publicKey, notBefore, notAfter, extensions } as const;
    return buildCertificate(content, randomSerial(), subject, by.signer);
  };
  const start = later(now, -HOUR); // For clients whose clock is behind.
  const end = earliest(later(now, validity), new Date('9999-12-31T23:59:59Z'));
  return {
    oldWithNew: await certify(oldKey, newKey, root.notBefore, root.notAfter),
    newWithOld: await certify(newKey, oldKey, start, earliest(end, root.notAfter)),
    newWithNew: await certify(newKey, newKey, start, end),
  };
}
