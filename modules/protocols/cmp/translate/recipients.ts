// Which key something is encrypted to, settled before the request is made so that nothing is issued in vain.
import { checkAlgorithms, checkKeySize, checkKeyStrength } from '#enrollment/policy/key-policy.js';
import { expectedRefusal, Refusal } from '#enrollment/refusal.js';
import { protocolEncryptionKeyOf } from '#pki/crmf/controls.js';
import type { CertReqMsg } from '#pki/crmf/crmf.js';
import { canAgree } from '#pki/crypto/key-agreement.js';
import { describeKey, type PublicKey } from '#pki/crypto/public-key.js';
import { keyUsagesIn } from '#pki/x509/extensions.js';
import { CmpRefusal } from '../answer/failure.js';
import type { VerifiedMessage } from '../process/exchange.js';
import type { Delivery } from '../transaction/parts.js';
import type { Dialect } from '../verify/dialects.js';

export const toStored = (key: PublicKey): string => key.der.toString('base64');

/** RFC 4210 Appendix D.2 has 3DES as the one cipher that every client knows. */
export const cipherFor = ({ usesEnvelopedData, profile }: Dialect): Delivery['cipher'] =>
  !usesEnvelopedData && profile.weakAlgorithms.includes('3des') ? 'tripleDes' : 'aes256';

const usageFor = (key: PublicKey): 'keyEncipherment' | 'keyAgreement' | undefined =>
  key.type === 'rsa' ? 'keyEncipherment' : canAgree(key) ? 'keyAgreement' : undefined;

/** The request's protocolEncrKey. What it protects is no safer than it is, so it meets the profile's bar for keys. */
export function protocolKeyOf(
  request: CertReqMsg,
  { profile }: Dialect,
  maxModulusBits: number,
): PublicKey | undefined {
  const key = protocolEncryptionKeyOf(request);
  if (!key) return undefined;
  try {
    if (!usageFor(key))
      throw new Refusal(
        'unsupported-algorithm',
        `Nothing can be encrypted to a key of the type ${describeKey(key)}.`,
      );
    checkKeySize(key, maxModulusBits);
    checkAlgorithms(key, [], profile, []);
    checkKeyStrength(key, profile);
  } catch (error) {
    const refusal = expectedRefusal(error);
    throw refusal
      ? new Refusal(refusal.reason, `The protocolEncrKey cannot be used. ${refusal.message}`)
      : error;
  }
  return key;
}

/** For a generated key: protocolEncrKey, or in version 3 the sender's own credential (RFC 9810 §5.2.2). */
export function generatedKeyDelivery(
  { dialect, sender }: VerifiedMessage,
  protocolKey: PublicKey | undefined,
): Delivery {
  const cipher = cipherFor(dialect);
  if (protocolKey) return { cipher, privateKeyTo: toStored(protocolKey) };
  if (dialect.usesEnvelopedData) {
    if (sender.mac?.secret) return { cipher };
    const { certificate } = sender;
    const usage = certificate && usageFor(certificate.publicKey);
    if (usage && (keyUsagesIn(certificate.extensions)?.includes(usage) ?? true))
      return { cipher, privateKeyTo: toStored(certificate.publicKey) };
  }
  throw new CmpRefusal(
    'unsupported',
    'badCertTemplate',
    'The certificate template has no public key. Send one, or a protocolEncrKey under which to return a generated key.',
  );
}
