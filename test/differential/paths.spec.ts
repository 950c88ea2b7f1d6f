import fc from 'fast-check';
import { expect, it } from 'vitest';
import { basicConstraints, keyUsage, nameConstraints, subjectAltName } from '#pki/x509/extension-builder.js';
import { parseGeneralName } from '#pki/x509/general-name.js';
import { parseSubtree } from '#pki/x509/name-constraints.js';
import { judgeChain } from './chains.js';
import { hosts } from './fields.js';
import { forAll } from './seeded.js';

const CA = basicConstraints(true);
const addresses = fc.constantFrom('10.0.0.1', '10.0.1.1', '10.128.0.1');
const networks = fc.tuple(addresses, fc.constantFrom(8, 9, 23, 24, 32)).map((parts) => parts.join('/'));

// One name, and constraints below the anchor: limits.spec.ts shows that pkijs goes wrong beyond that.
it.each([
  ['dns', hosts, hosts],
  ['email', hosts.map((host) => `a@${host}`), hosts],
  ['uri', hosts.map((host) => `https://${host}/`), hosts],
  ['ip', addresses, networks],
])('name constraints of the type %s get the same verdict from both', async (type, names, bases) => {
  const subtrees = (minLength: number) =>
    fc.array(
      bases.map((base) => parseSubtree(`${type}:${base}`)),
      { minLength, maxLength: minLength * 3 + 1 },
    );
  const verdicts = new Set<boolean>();
  await forAll(fc.tuple(names, subtrees(1), subtrees(0)), 20, async ([name, permitted, excluded]) => {
    const { ours, pkijs } = await judgeChain([
      [CA],
      [CA, nameConstraints(permitted, excluded)],
      [subjectAltName([parseGeneralName(`${type}:${name}`)], false)],
    ]);
    expect(ours).toBe(pkijs);
    verdicts.add(ours);
  });
  expect(verdicts.size).toBe(2);
});

it.each([
  ['a CA', [CA, keyUsage(['keyCertSign'])], true],
  ['no CA', [basicConstraints(false)], false],
  ['a CA that may not certify', [CA, keyUsage(['cRLSign'])], false],
])('both agree on a certificate from %s', async (_, extensions, isValid) => {
  expect(await judgeChain([[CA], extensions, []])).toEqual({ ours: isValid, pkijs: isValid });
});
