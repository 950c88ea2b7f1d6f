import { shortJobs } from './crypto-thread.js';
import { markUsable, portableForm, type PublicKey } from './public-key.js';
import type { SignatureAlgorithm } from './signature-algorithm.js';
import { fitsKey, verificationOptions, verifySignature } from './signature.js';

/** `verifySignature` off the event loop, for a key that is seen once: importing it costs more than verifying. */
export async function verifySignatureAside(
  algorithm: SignatureAlgorithm,
  key: PublicKey,
  data: Buffer,
  signature: Buffer,
): Promise<boolean> {
  const job = {
    ...verificationOptions(algorithm),
    key: portableForm(key),
    data: data.toString('binary'),
    signature: signature.toString('binary'),
  };
  const isValid = fitsKey(algorithm, key)
    ? await shortJobs.run('verifySignature', job).catch(() => undefined)
    : undefined;
  // What OpenSSL throws for is a bad key, which needs its message, a malformed signature, or MD2.
  if (isValid === undefined) return verifySignature(algorithm, key, data, signature);
  markUsable(key);
  return isValid;
}
