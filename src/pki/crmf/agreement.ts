// DHBasedMac (RFC 4210 §5.1.3.2), which protects messages and proves possession.
import type { KeyObject } from 'node:crypto';
import { readAlgorithm, type AlgorithmIdentifier } from '../asn1/algorithm-identifier.js';
import { digest, digestNamedBy } from '../crypto/digest.js';
import { sharedSecret } from '../crypto/key-agreement.js';
import { fitKey, macNamedBy } from '../crypto/mac.js';
import type { PublicKey } from '../crypto/public-key.js';
import { malformed } from '../errors.js';

export const DH_BASED_MAC = '1.2.840.113533.7.66.30';

export interface AgreedMac {
  /** The names of the algorithms in use, for the record and for policy. */
  readonly algorithms: readonly string[];
  between(privateKey: KeyObject, peer: PublicKey): (data: Buffer) => Buffer;
}

export function readAgreedMac({ parameters }: AlgorithmIdentifier): AgreedMac {
  if (!parameters) throw malformed('The DHBasedMac lacks its parameters.');
  const fields = parameters.fields('DHBMParameter');
  const hash = digestNamedBy(readAlgorithm(fields.next('one-way function')));
  const mac = macNamedBy(readAlgorithm(fields.next('MAC algorithm')));
  return {
    algorithms: [hash.startsWith('sha') ? `dhbm-${hash}` : hash, mac.name],
    between(privateKey, peer) {
      const key = fitKey(digest(hash, sharedSecret(privateKey, peer)), hash, mac.keyLength);
      return (data) => mac.compute(key, data);
    },
  };
}
