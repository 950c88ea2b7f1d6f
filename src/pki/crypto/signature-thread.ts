import { shortJobs } from './crypto-thread.js';
import { markUsable, portableForm, type PortableKey, type PublicKey } from './public-key.js';
import type { SignatureAlgorithm } from './signature-algorithm.js';
import { fitsKey, verificationOptions, verifySignature, type VerificationOptions } from './signature.js';

interface Verification extends VerificationOptions {
  readonly key: PortableKey;
  readonly data: string;
  readonly signature: string;
}

const verifyInThread = shortJobs.define(
  async ({ createPublicKey, KeyObject, verify, webcrypto }, job: Verification) => {
    const { key, hash, padding, saltLength } = job;
    const bytes = Buffer.from(key.bytes, 'binary');
    const keyObject = key.curve
      ? KeyObject.from(
          await webcrypto.subtle.importKey('raw', bytes, { name: 'ECDSA', namedCurve: key.curve }, true, []),
        )
      : createPublicKey({ key: bytes, format: 'der', type: 'spki' });
    const [data, signature] = [Buffer.from(job.data, 'binary'), Buffer.from(job.signature, 'binary')];
    return verify(hash, data, { key: keyObject, padding, saltLength }, signature);
  },
);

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
  const isValid = fitsKey(algorithm, key) ? await verifyInThread(job).catch(() => undefined) : undefined;
  // What OpenSSL throws for is a bad key, which needs its message, a malformed signature, or MD2.
  if (isValid === undefined) return verifySignature(algorithm, key, data, signature);
  markUsable(key);
  return isValid;
}
