// Random sequences of steps, each taken by a real gateway and by rules.ts. MODEL_SEED and MODEL_STEPS choose others.
import { describe, expect, it } from 'vitest';
import { runSequence, USUAL, type Taken } from './sequence.js';
import { THEMES, type ThemeName } from './themes.js';

const seed = process.env.MODEL_SEED ?? USUAL.seed;
const length = Number(process.env.MODEL_STEPS ?? USUAL.length);
if (!Number.isInteger(length) || length < 1) throw new Error('MODEL_STEPS must be a whole number above 0.');

const themes = Object.keys(THEMES) as ThemeName[];
const taken: Taken[] = [];

describe.concurrent('the gateway does what the rules say', () => {
  it.each(themes)(
    'in the theme %s',
    async (theme) => void taken.push(...(await runSequence(theme, { seed, length }))),
    60_000 + length * 2000,
  );
});

const ASKERS = ['token', 'holder', 'RA by token', 'RA by certificate', "RA's client", 'external'];
const BOTH = ['done', 'refused'];

// Another seed, or a shorter sequence, may miss a rare pair.
describe.runIf(seed === USUAL.seed && length >= USUAL.length)('the sequences together', () => {
  it.each<[keyof Taken, string[], string[]]>([
    ['step', ['enroll', 'renew', 'revoke', 'hold', 'release', 'confirm', 'inquire'], BOTH],
    ['step', ['approve', 'reject', 'mail code', 'lift bar'], BOTH],
    ['step', ['enroll', 'renew', 'approve', 'recover'], ['waits', 'refused']],
    ['step', ['repeat', 'withdraw', 'set roles', 'rekey', 'wait'], ['done']],
    ['role', [...ASKERS, 'mailbox', 'revocation secret', 'operator'], BOTH],
    ['role', ['anonymous'], ['waits', 'refused']],
    ['nested', ['token', 'holder', "RA's client", 'external'], BOTH],
    ['protocol', ['cmp', 'crmf', 'cmc', 'pkcs10', 'pem', 'mailtrust'], BOTH],
  ])('have each %s of %j with each outcome of %j', (aspect, kinds, outcomes) => {
    const seen = new Set(taken.map((one) => `${one[aspect]}: ${one.outcome}`));
    const wanted = kinds.flatMap((kind) => outcomes.map((outcome) => `${kind}: ${outcome}`));
    expect(wanted.filter((one) => !seen.has(one))).toEqual([]);
  });
});
