import { generateKeyPairSync, sign } from 'node:crypto';
import { expect, it } from 'vitest';
import { decodePublicKey, publicKeyOf } from './public-key.js';
import { verifySignatureAside } from './signature-thread.js';
import { findWeakness } from './weak-keys.js';

const data = Buffer.from([0, 0x80, 0xff]);

it.each([
  ['ec', { namedCurve: 'P-256' }, 'sha256'],
  ['ec', { namedCurve: 'brainpoolP384r1' }, 'sha384'],
  ['rsa', { modulusLength: 2048 }, 'sha256'],
  ['ed25519', {}, null],
])('takes only the right signature: %s %o', async (scheme, options, hash) => {
  const { privateKey } = generateKeyPairSync(scheme, options);
  const [key, signature] = [publicKeyOf(privateKey), sign(hash, data, privateKey)];
  const algorithm = { scheme, digest: hash ?? 'sha512' };
  const stranger = publicKeyOf(generateKeyPairSync(scheme, options).privateKey);
  expect(
    await Promise.all([
      verifySignatureAside(algorithm, key, data, signature),
      verifySignatureAside(algorithm, key, data.subarray(1), signature),
      verifySignatureAside(algorithm, key, data, signature.subarray(1)),
      verifySignatureAside(algorithm, stranger, data, signature),
      verifySignatureAside({ ...algorithm, scheme: 'dsa' }, key, data, signature),
    ]),
  ).toEqual([true, false, false, false, false]);
});

it('names a point off the curve, which then still counts as weak', async () => {
  const bytes = Buffer.from(publicKeyOf(generateKeyPairSync('ec', { namedCurve: 'P-256' }).publicKey).der);
  bytes[bytes.length - 1] ^= 1;
  const key = decodePublicKey(bytes);
  await expect(verifySignatureAside({ scheme: 'ec', digest: 'sha256' }, key, data, data)).rejects.toThrow(
    'not a point on its curve',
  );
  expect(findWeakness(key, 3)).toBe('its point is not on its curve');
});
