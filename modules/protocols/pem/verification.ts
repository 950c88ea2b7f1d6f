import { verifySignature } from '#pki/crypto/signature.js';
import { checkSignature, selfSignatureOf, type Possession } from '#pki/csr/possession.js';
import { PkiError } from '#pki/errors.js';
import { quoted } from '#pki/text.js';
import { formatName, sameName } from '#pki/x509/name.js';
import type { SignedMessage } from './format/message.js';
import { micDigestNamedBy } from './format/mic.js';

export interface CheckedRequest {
  readonly possession: Possession;
  /** The text that was signed. Only with a valid possession. */
  readonly text?: Buffer;
}

/** The text over which the MIC verifies under the originator's key, if any. Throws for an unknown algorithm. */
export function verifiedText({ mic, originator, readings }: SignedMessage): Buffer | undefined {
  const algorithm = { scheme: 'rsa', digest: micDigestNamedBy(mic.algorithms) } as const;
  return readings.find((text) => verifySignature(algorithm, originator.publicKey, text, mic.signature));
}

const invalid = (problem: string): CheckedRequest => ({ possession: { kind: 'invalid', problem } });

/** RFC 1424 §2.1: both the self-signature of the prototype certificate and the MIC must verify. */
export async function checkRequest(message: SignedMessage): Promise<CheckedRequest> {
  const { subject, issuer } = message.originator;
  const own = await checkSignature(selfSignatureOf(message.originator));
  if (own.kind === 'invalid' && !sameName(subject, issuer)) {
    return invalid(
      `The Originator-Certificate was issued by ${quoted(formatName(issuer))}. A certification request needs a self-signed one.`,
    );
  }
  if (own.kind !== 'valid') return { possession: own };
  try {
    const text = verifiedText(message);
    const algorithms = [...new Set([...own.algorithms, micDigestNamedBy(message.mic.algorithms)])];
    if (text) return { possession: { kind: 'valid', algorithms }, text };
  } catch (error) {
    if (!(error instanceof PkiError)) throw error;
    return { possession: { kind: 'unsupported', problem: error.message } };
  }
  // RFC 1421 §4.6.1.1.3: a failure of MIC-CLEAR is often the mail system's doing.
  const advice =
    message.processType === '4,MIC-CLEAR' ? ' Mail may have changed the text: send it as MIC-ONLY.' : '';
  return invalid(`The MIC does not verify over the text under the key to certify.${advice}`);
}
