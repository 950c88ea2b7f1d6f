// The MAC behind identityProof and popLinkWitness (RFC 2797 §5.2, §5.3.1; RFC 5272 §6.2.1, §6.3.1.1).
import { createHmac } from 'node:crypto';
import { readAlgorithm, type AlgorithmIdentifier } from '#pki/asn1/algorithm-identifier.js';
import type { Asn1 } from '#pki/asn1/asn1.js';
import { Tag } from '#pki/asn1/tags.js';
import { digest, digestNamedBy, secretsEqual, type DigestName } from '#pki/crypto/digest.js';
import { HMAC_DIGESTS } from '#pki/crypto/mac.js';
import { unsupportedAlgorithm } from '#pki/errors.js';

export interface Witness {
  /** Turns the secret into the key. */
  readonly keyHash: DigestName;
  readonly macHash: DigestName;
  readonly value: Buffer;
}

export function hmacNamedBy({ oid }: AlgorithmIdentifier): DigestName {
  const hash = HMAC_DIGESTS[oid];
  if (!hash?.startsWith('sha'))
    throw unsupportedAlgorithm(`The MAC algorithm ${oid} is not supported here. Use HMAC with SHA-256.`);
  return hash;
}

/** Version 1 is the bare value, with SHA-1 throughout. */
export function readWitness(node: Asn1): Witness {
  if (node.tag !== Tag.sequence) return { keyHash: 'sha1', macHash: 'sha1', value: node.octets('witness') };
  const fields = node.fields('witness');
  const keyHash = digestNamedBy(readAlgorithm(fields.next('hash algorithm')));
  if (!keyHash.startsWith('sha')) throw unsupportedAlgorithm('A witness needs SHA-1 or SHA-2 as its hash.');
  const macHash = hmacNamedBy(readAlgorithm(fields.next('MAC algorithm')));
  return { keyHash, macHash, value: fields.next('value').octets('witness') };
}

export const hmacMatches = (hash: DigestName, key: Buffer, data: Buffer, value: Buffer): boolean =>
  secretsEqual(createHmac(hash, key).update(data).digest(), value);

export const verifyWitness = ({ keyHash, macHash, value }: Witness, secret: Buffer, data: Buffer): boolean =>
  hmacMatches(macHash, digest(keyHash, secret), data, value);
