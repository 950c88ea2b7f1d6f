// DIFFERENTIAL_SEED chooses other cases, and DIFFERENTIAL_SCALE multiplies their number.
import fc from 'fast-check';
import { expect } from 'vitest';
import { Asn1 } from '#pki/asn1/asn1.js';
import { Tag } from '#pki/asn1/tags.js';
import { ignoreBadInput } from '#pki/errors.js';
import { Mutator } from '../fuzz/mutator.js';

const seed = Number(process.env.DIFFERENTIAL_SEED ?? 5280);
const scale = Number(process.env.DIFFERENTIAL_SCALE ?? 1);

export const forAll = <Case>(cases: fc.Arbitrary<Case>, runs: number, check: (each: Case) => unknown) =>
  fc.assert(
    fc.asyncProperty(cases, async (each) => void (await check(each))),
    { seed, numRuns: runs * scale },
  );

export type Damage = (message: Buffer) => Buffer;

/** What a reader makes of a message: its fields, and whether its signature or encryption holds. */
export type Reader = (message: Buffer) => Promise<{ isValid: boolean }>;

/** asn1js misreads the forms that only BER has, such as a time without a zone. */
const hasUnusualTime = ({ tag, content, children }: Asn1): boolean =>
  tag === Tag.utcTime || tag === Tag.generalizedTime
    ? !(tag === Tag.utcTime ? /^\d{12}Z$/ : /^\d{14}Z$/).test(content.toString('latin1'))
    : children.some(hasUnusualTime);

/**
 * Each reader may refuse a damaged message, ours only with a PkiError. Where both take it, they must see the same in it.
 * That must happen often, and with either verdict, or the comparison would say nothing.
 */
export async function compareOnDamage<Case>(
  cases: fc.Arbitrary<Case>,
  runs: number,
  write: (each: Case, damage: Damage) => Promise<Buffer>,
  readers: { ours: Reader; pkijs: Reader },
) {
  const verdicts: boolean[] = [];
  await forAll(fc.tuple(cases, fc.noShrink(fc.noBias(fc.nat()))), runs, async ([each, draw]) => {
    const mutator = new Mutator(String(draw));
    const message = await write(each, (intact) => {
      mutator.learn(intact);
      return mutator.ber(intact);
    });
    const ours = await readers.ours(message).catch(ignoreBadInput);
    const theirs = ours && (await readers.pkijs(message).catch(() => undefined));
    if (!theirs || hasUnusualTime(Asn1.parse(message, 'message'))) return;
    expect(ours, message.toString('base64')).toEqual(theirs);
    verdicts.push(ours.isValid);
  });
  expect(verdicts.length).toBeGreaterThan(runs / 10);
  expect(new Set(verdicts)).toEqual(new Set([true, false]));
}
