// What the crypto threads do. Bytes travel as binary strings: a Buffer would take the whole pool that it is
// cut from with it.
import { createPublicKey, hash, KeyObject, verify, webcrypto } from 'node:crypto';
import type { PortableKey } from './public-key.js';
import type { VerificationOptions } from './signature.js';

export interface Iteration {
  readonly name: string;
  readonly input: string;
  readonly count: number;
}

export interface Verification extends VerificationOptions {
  readonly key: PortableKey;
  readonly data: string;
  readonly signature: string;
}

const bytesOf = (binary: string): Buffer<ArrayBuffer> => Buffer.from(binary, 'binary');

/** A string result spares a buffer a round, and copying it by hand a second native call. */
function iterateHash({ name, input, count }: Iteration): string {
  const state = hash(name, bytesOf(input), 'buffer');
  for (let round = 1; round < count; round++) {
    const next = hash(name, state, 'binary');
    for (let index = 0; index < next.length; index++) state[index] = next.charCodeAt(index);
  }
  return state.toString('binary');
}

async function importKey({ curve, bytes }: PortableKey): Promise<KeyObject> {
  if (!curve) return createPublicKey({ key: bytesOf(bytes), format: 'der', type: 'spki' });
  const algorithm = { name: 'ECDSA', namedCurve: curve };
  return KeyObject.from(await webcrypto.subtle.importKey('raw', bytesOf(bytes), algorithm, true, []));
}

async function verifySignature(job: Verification): Promise<boolean> {
  const key = { key: await importKey(job.key), padding: job.padding, saltLength: job.saltLength };
  return verify(job.hash, bytesOf(job.data), key, bytesOf(job.signature));
}

export const CRYPTO_JOBS = { iterateHash, verifySignature };
