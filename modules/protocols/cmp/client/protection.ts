// The client's side of RFC 4210 §5.1.3.
import { signerProblem } from '#dispatch/client/trust.js';
import type { Responder } from '#issuers/issuer.js';
import { encodeAlgorithm, readAlgorithm, type AlgorithmIdentifier } from '#pki/asn1/algorithm-identifier.js';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { encodeDigestAlgorithm, secretsEqual, sha256 } from '#pki/crypto/digest.js';
import { isPasswordMac, PASSWORD_BASED_MAC, readPasswordMac } from '#pki/crypto/password-mac.js';
import { HMAC_SHA256 } from '#pki/crypto/pbkdf2.js';
import { signatureNamedBy } from '#pki/crypto/signature-algorithm.js';
import { verifySignature } from '#pki/crypto/signature.js';
import { attempt } from '#pki/errors.js';
import { quoted } from '#pki/text.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { subjectKeyIdentifierIn } from '#pki/x509/extensions.js';
import { EMPTY_NAME, formatName, sameName, type Name } from '#pki/x509/name.js';
import type { Envelope } from '../format/message.js';

const ITERATIONS = 1000;
const MAX_ITERATIONS = 300_000;
const BROKEN_DIGESTS: readonly string[] = ['md2', 'md5'];

export type Credential =
  | { readonly kind: 'secret'; readonly reference: string; readonly secret: Buffer }
  | ({ readonly kind: 'certificate' } & Responder);

export interface Protector {
  readonly sender: Name;
  readonly senderKid: Buffer | undefined;
  readonly algorithm: Buffer;
  readonly extraCerts: readonly Buffer[];
  readonly protect: (protectedPart: Buffer) => Promise<Buffer>;
}

async function computeMac(algorithm: AlgorithmIdentifier, secret: Buffer, data: Buffer): Promise<Buffer> {
  const scheme = readPasswordMac(algorithm, MAX_ITERATIONS);
  return scheme.mac.compute(await scheme.deriveKey(secret), data);
}

/** The salt follows from the nonce, so that a message sent again has the same protected bytes. */
export function protectorFor(credential: Credential, senderNonce: Buffer): Protector {
  if (credential.kind === 'certificate') {
    const { certificate, chain, signer } = credential;
    const path = chain.slice(1).filter(({ subject, issuer }) => !sameName(subject, issuer));
    return {
      sender: certificate.subject,
      senderKid: subjectKeyIdentifierIn(certificate.extensions),
      algorithm: signer.algorithmDer,
      extraCerts: [certificate, ...path].map((link) => link.der),
      protect: (data) => signer.sign(data),
    };
  }
  const algorithm = encodeAlgorithm(
    PASSWORD_BASED_MAC,
    der.sequence(
      der.octetString(sha256(senderNonce).subarray(0, 16)),
      encodeDigestAlgorithm('sha256'),
      der.integer(ITERATIONS),
      encodeAlgorithm(HMAC_SHA256),
    ),
  );
  return {
    sender: EMPTY_NAME,
    senderKid: Buffer.from(credential.reference),
    algorithm,
    extraCerts: [],
    protect: (data) => computeMac(readAlgorithm(Asn1.parse(algorithm, 'MAC')), credential.secret, data),
  };
}

/** Why the answer cannot be taken as the server's, if so. A MACed request may get a signed answer, as errors often are. */
export async function protectionProblem(
  { header, protectedPart, protection }: Envelope,
  enclosed: readonly Certificate[],
  { credential, trusted }: { readonly credential: Credential; readonly trusted: readonly Certificate[] },
  now: Date,
): Promise<string | undefined> {
  const { protectionAlg, sender } = header;
  if (!protectionAlg || !protection) return 'it is not protected';
  if (isPasswordMac(protectionAlg)) {
    const isOurs =
      credential.kind === 'secret' &&
      secretsEqual(await computeMac(protectionAlg, credential.secret, protectedPart), protection);
    return isOurs ? undefined : 'its MAC was not made with the shared secret';
  }
  const algorithm = signatureNamedBy(protectionAlg);
  if (BROKEN_DIGESTS.includes(algorithm.digest)) return `it is signed with ${algorithm.digest}`;
  const signers = [...trusted, ...enclosed]
    .filter(({ subject }) => !sender.name || sameName(subject, sender.name))
    .filter(({ publicKey }) =>
      attempt(() => verifySignature(algorithm, publicKey, protectedPart, protection)),
    );
  const problems = signers.map((signer) => {
    const problem = signerProblem(signer, enclosed, trusted, now);
    return problem && `its signer ${quoted(formatName(signer.subject))} is not accepted, since ${problem}`;
  });
  if (problems.length === 0) return 'its signature does not verify under a certificate of its sender';
  return problems.every(Boolean) ? problems[0] : undefined;
}
