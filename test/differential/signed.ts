// The comparisons for what has the frame of X.509: certificates, CRLs and PKCS#10 requests.
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Asn1 } from '#pki/asn1/asn1.js';
import { encodeSigned } from '#pki/crypto/signature.js';
import { encode, toNode } from '../fuzz/tree.js';
import { keyNames, REPEATABLE, signerFor, signings, type KeyName, type Signing } from './keys.js';
import { compareOnDamage, forAll } from './seeded.js';

export interface Implementation<Content> {
  write(content: Content, signing: Signing): Promise<Buffer>;
  /** The verdict is on the signature, under that key. */
  read(message: Buffer, key: KeyName): Promise<Content & { isValid: boolean }>;
}

export function compareSigned<Content extends { version: number }>(
  contents: (key: fc.Arbitrary<KeyName>) => fc.Arbitrary<Content>,
  both: Record<'ours' | 'pkijs', Implementation<Content>>,
) {
  it.each(Object.entries(both))(
    'written by %s: both read the content, and verify it under its key alone',
    (_, { write }) =>
      forAll(fc.tuple(contents(keyNames), signings, keyNames), 15, async ([content, signing, other]) => {
        const message = await write(content, signing);
        for (const [reader, { read }] of Object.entries(both)) {
          expect(await read(message, signing.key), reader).toEqual({ ...content, isValid: true });
          if (other !== signing.key) expect((await read(message, other)).isValid, reader).toBe(false);
        }
      }),
  );

  it('signed in BER: both verify the bytes as received', () =>
    forAll(contents(keyNames), 3, async (content) => {
      const [toBeSigned] = Asn1.parse(await both.ours.write(content, REPEATABLE), 'message').children;
      const message = await encodeSigned(
        encode({ ...toNode(toBeSigned), isIndefinite: true }),
        signerFor(REPEATABLE),
      );
      for (const [reader, { read }] of Object.entries(both))
        expect(await read(message, REPEATABLE.key), reader).toEqual({ ...content, isValid: true });
    }));

  it('damaged before or after signing: both see the same', () =>
    compareOnDamage(
      fc.tuple(contents(fc.constant(REPEATABLE.key)), fc.boolean()),
      120,
      async ([content, isSignedAfterwards], damage) => {
        const message = await both.ours.write(content, REPEATABLE);
        if (!isSignedAfterwards) return damage(message);
        return encodeSigned(damage(Asn1.parse(message, 'message').children[0].bytes), signerFor(REPEATABLE));
      },
      {
        async ours(message) {
          const read = await both.ours.read(message, REPEATABLE.key);
          // pkijs takes a version of four bytes or more for 0.
          fc.pre(Math.abs(read.version) < 2 ** 22);
          return read;
        },
        pkijs: (message) => both.pkijs.read(message, REPEATABLE.key),
      },
    ));
}
