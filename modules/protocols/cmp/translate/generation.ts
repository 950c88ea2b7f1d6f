import type { Profile } from '#enrollment/profiles/profile.js';
import type { AlgorithmIdentifier } from '#pki/asn1/algorithm-identifier.js';
import { Tag } from '#pki/asn1/tags.js';
import { KEY_SPECS, type KeySpec } from '#pki/crypto/key-generation.js';
import { CURVES, KEY_TYPES } from '#pki/crypto/public-key.js';

/** The key to generate for the algorithm that a template prefers (RFC 4210 Appendix D.4), if the gateway makes such keys. */
export function specFor({ oid, parameters }: AlgorithmIdentifier, { keys }: Profile): KeySpec | undefined {
  const type = KEY_TYPES[oid];
  const isSuitable = (spec: KeySpec): boolean => {
    if (type === 'rsa')
      return spec.startsWith('rsa-') && Number(spec.slice('rsa-'.length)) >= keys.minimumBits;
    if (type !== 'ec') return spec === type;
    return parameters?.tag === Tag.oid ? spec === CURVES[parameters.oid('curve')] : spec.startsWith('P-');
  };
  return [...(keys.generate ? [keys.generate] : []), ...KEY_SPECS].find(isSuitable);
}
