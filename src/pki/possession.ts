import type { AlgorithmIdentifier } from './algorithm-identifier.js';
import type { SignatureProof } from './crmf-proof.js';
import type { CertReqMsg } from './crmf.js';
import { PkiError } from './errors.js';
import type { Pkcs10 } from './pkcs10.js';
import { sameKey, type PublicKey } from './public-key.js';
import { signatureNamedBy } from './signature-algorithm.js';
import { verifySignature } from './signature.js';

/** How things stand with the proof that the requester holds the private key. */
export type Possession =
  | { readonly kind: 'valid'; readonly algorithms: readonly string[]; readonly byDecryption?: boolean }
  | { readonly kind: 'invalid' | 'unsupported'; readonly problem: string }
  | { readonly kind: 'raVerified' }
  /** To be shown later, by decrypting the certificate or a challenge. */
  | { readonly kind: 'deferred'; readonly method: 'encrypted-certificate' | 'challenge' }
  | { readonly kind: 'absent' };

/** What a proof that cannot be read amounts to. Any other error is thrown again. */
export function failedPossession(error: unknown): Possession {
  if (!(error instanceof PkiError)) throw error;
  return {
    kind: error.fault === 'unsupported-algorithm' ? 'unsupported' : 'invalid',
    problem: error.message,
  };
}

export function checkSignature(
  identifier: AlgorithmIdentifier,
  key: PublicKey,
  candidates: readonly Buffer[],
  signature: Buffer,
): Possession {
  try {
    const algorithm = signatureNamedBy(identifier);
    return candidates.some((data) => verifySignature(algorithm, key, data, signature))
      ? { kind: 'valid', algorithms: [algorithm.digest] }
      : {
          kind: 'invalid',
          problem: 'The signature on the request was not made with the key that it asks to certify.',
        };
  } catch (error) {
    return failedPossession(error);
  }
}

/** RFC 2986 §4.2 */
export const checkPkcs10Signature = (request: Pkcs10): Possession =>
  checkSignature(request.signatureAlgorithm, request.publicKey, [request.signedBytes], request.signature);

/** RFC 4211 §4.1. The sender or MAC inside poposkInput is for the enclosing protocol to check. */
export function checkCrmfSignature(
  message: CertReqMsg,
  { input, algorithm, signature }: SignatureProof,
): Possession {
  const key = message.template.publicKey;
  if (!key)
    return { kind: 'invalid', problem: 'A signature proves nothing without a public key in the template.' };
  if (input && !sameKey(input.publicKey, key)) {
    return { kind: 'invalid', problem: 'The key in poposkInput differs from the key in the template.' };
  }
  return checkSignature(algorithm, key, input?.encodings ?? [message.requestBytes], signature);
}
