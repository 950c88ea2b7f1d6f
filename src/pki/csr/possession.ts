import type { AlgorithmIdentifier } from '../asn1/algorithm-identifier.js';
import type { CertReqMsg } from '../crmf/crmf.js';
import type { SignatureProof } from '../crmf/proof.js';
import { sameKey, type PublicKey } from '../crypto/public-key.js';
import { signatureNamedBy, type SignatureAlgorithm } from '../crypto/signature-algorithm.js';
import { verifySignatureAside } from '../crypto/signature-thread.js';
import { type Signed } from '../crypto/signature.js';
import { PkiError } from '../errors.js';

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

/** A signature with the key to certify, over one of the candidates. */
export interface SignatureClaim {
  readonly algorithm: AlgorithmIdentifier;
  readonly key: PublicKey;
  readonly candidates: readonly Buffer[];
  readonly signature: Buffer;
}

export function possessionBySignature({ digest }: SignatureAlgorithm, isValid: boolean): Possession {
  return isValid
    ? { kind: 'valid', algorithms: [digest] }
    : {
        kind: 'invalid',
        problem: 'The signature on the request was not made with the key that it asks to certify.',
      };
}

export async function checkSignature({
  key,
  candidates,
  signature,
  ...claim
}: SignatureClaim): Promise<Possession> {
  try {
    const algorithm = signatureNamedBy(claim.algorithm);
    for (const data of candidates)
      if (await verifySignatureAside(algorithm, key, data, signature))
        return possessionBySignature(algorithm, true);
    return possessionBySignature(algorithm, false);
  } catch (error) {
    return failedPossession(error);
  }
}

/** RFC 2986 §4.2. A self-signed certificate claims the same. */
export const selfSignatureOf = (request: Signed & { readonly publicKey: PublicKey }): SignatureClaim => ({
  algorithm: request.signatureAlgorithm,
  key: request.publicKey,
  candidates: [request.signedBytes],
  signature: request.signature,
});

/** RFC 4211 §4.1. The sender or MAC inside poposkInput is for the enclosing protocol to check. */
export async function checkCrmfSignature(
  message: CertReqMsg,
  { input, algorithm, signature }: SignatureProof,
): Promise<Possession> {
  const key = message.template.publicKey;
  if (!key)
    return { kind: 'invalid', problem: 'A signature proves nothing without a public key in the template.' };
  if (input && !sameKey(input.publicKey, key)) {
    return { kind: 'invalid', problem: 'The key in poposkInput differs from the key in the template.' };
  }
  return checkSignature({
    algorithm,
    key,
    candidates: input?.encodings ?? [message.requestBytes],
    signature,
  });
}
