import { generateKeyPairSync } from 'node:crypto';
import { expect, it } from 'vitest';
import { Asn1 } from '../asn1/asn1.js';
import * as der from '../asn1/der.js';
import { exportPrivateKey } from './key-generation.js';
import { isKeyPair } from './key-pair.js';
import { publicKeyOf } from './public-key.js';

const { privateKey } = generateKeyPairSync('dsa', { modulusLength: 1024, divisorLength: 160 });
const pkcs8 = exportPrivateKey(privateKey);

it('takes a DSA key, but not with a secret that is larger than any subgroup', () => {
  const [version, algorithm, secret] = Asn1.parse(pkcs8, 'key').children;
  const order = algorithm.children[1].children[1].bigint('q');
  const x = Asn1.parse(secret.content, 'x').bigint('x');
  // Adding a multiple of the order leaves the public value as it is.
  const shiftedBy = (bits: bigint) =>
    der.sequence(version.bytes, algorithm.bytes, der.octetString(der.integer(x + (order << bits))));
  expect(isKeyPair(shiftedBy(8n), publicKeyOf(privateKey))).toBe(true);
  expect(isKeyPair(shiftedBy(800n), publicKeyOf(privateKey))).toBe(false);
});
