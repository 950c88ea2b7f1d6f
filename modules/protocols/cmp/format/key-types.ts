import type { Profile } from '#enrollment/profiles/profile.js';
import { encodeAlgorithm } from '#pki/asn1/algorithm-identifier.js';
import * as der from '#pki/asn1/der.js';
import { CURVES, RSA_ENCRYPTION } from '#pki/crypto/public-key.js';

/** A type of key, under the name that it has in a profile. */
export interface KeyAlgorithm {
  readonly name: string;
  readonly oid: string;
  readonly parameters?: Buffer;
  readonly signs?: true;
  readonly encrypts?: true;
}

const KEY_ALGORITHMS: readonly KeyAlgorithm[] = [
  { name: 'rsa', oid: RSA_ENCRYPTION, parameters: der.NULL, signs: true, encrypts: true },
  { name: 'rsa-pss', oid: '1.2.840.113549.1.1.10', signs: true },
  ...Object.entries(CURVES).map(
    ([curve, name]) =>
      ({ name, oid: '1.2.840.10045.2.1', parameters: der.oid(curve), signs: true, encrypts: true }) as const,
  ),
  { name: 'ed25519', oid: '1.3.101.112', signs: true },
  { name: 'ed448', oid: '1.3.101.113', signs: true },
  { name: 'x25519', oid: '1.3.101.110', encrypts: true },
  { name: 'x448', oid: '1.3.101.111', encrypts: true },
  { name: 'dsa', oid: '1.2.840.10040.4.1', signs: true },
  { name: 'dh', oid: '1.2.840.10046.2.1', encrypts: true },
];

/** In the profile's order. A CA's key must be able to sign. */
export const keyAlgorithmsOf = ({ keys, ca }: Profile): KeyAlgorithm[] =>
  keys.types.flatMap((type) => KEY_ALGORITHMS.filter(({ name, signs }) => name === type && (!ca || signs)));

export const encodeKeyAlgorithm = ({ oid, parameters }: KeyAlgorithm): Buffer =>
  encodeAlgorithm(oid, parameters);
