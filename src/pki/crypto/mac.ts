import { createCipheriv, createHmac } from 'node:crypto';
import type { AlgorithmIdentifier } from '../asn1/algorithm-identifier.js';
import { unsupportedAlgorithm } from '../errors.js';
import { digest, type DigestName } from './digest.js';

export interface MacAlgorithm {
  /** As in `hmac-sha256`, or the name of the weak algorithm that it rests on. */
  readonly name: string;
  /** Set where the algorithm takes only keys of one length. */
  readonly keyLength?: number;
  compute(key: Buffer, data: Buffer): Buffer;
}

const hmac = (hash: DigestName): MacAlgorithm => ({
  name: hash === 'md5' || hash === 'ripemd160' ? hash : `hmac-${hash}`,
  compute: (key, data) => createHmac(hash, key).update(data).digest(),
});

export const HMAC_DIGESTS: Readonly<Partial<Record<string, DigestName>>> = {
  '1.3.6.1.5.5.8.1.1': 'md5',
  '1.3.6.1.5.5.8.1.2': 'sha1',
  '1.3.6.1.5.5.8.1.4': 'ripemd160',
  '1.2.840.113549.2.7': 'sha1',
  '1.2.840.113549.2.8': 'sha224',
  '1.2.840.113549.2.9': 'sha256',
  '1.2.840.113549.2.10': 'sha384',
  '1.2.840.113549.2.11': 'sha512',
};

/** FIPS 113 with the whole last block. Triple DES under three equal keys is DES, which OpenSSL 3 lacks. */
const DES_MAC: MacAlgorithm = {
  name: 'des',
  keyLength: 8,
  compute(key, data) {
    const padded = Buffer.concat([data], Math.ceil(data.length / 8) * 8);
    const cipher = createCipheriv('des-ede3-cbc', Buffer.concat([key, key, key]), Buffer.alloc(8));
    return cipher.setAutoPadding(false).update(padded).subarray(-8);
  },
};

export function macNamedBy({ oid }: AlgorithmIdentifier): MacAlgorithm {
  const hash = HMAC_DIGESTS[oid];
  if (hash) return hmac(hash);
  if (oid === '1.3.14.3.2.10') return DES_MAC;
  throw unsupportedAlgorithm(`The MAC algorithm ${oid} is not supported. Use HMAC with SHA-256.`);
}

/** RFC 4210 §5.1.3.1: cuts or stretches a base key to the length that a MAC needs. */
export function fitKey(baseKey: Buffer, hash: DigestName, length = baseKey.length): Buffer {
  const parts = [baseKey];
  while (parts.length * baseKey.length < length) {
    parts.push(digest(hash, Buffer.concat([Buffer.from(String(parts.length)), baseKey])));
  }
  return Buffer.concat(parts, length);
}
