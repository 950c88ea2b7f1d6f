// Value types that settings, profiles and commands share.
import * as z from 'zod';
import { DAY, HOUR, MINUTE, SECOND } from '#runtime/clock.js';

const DURATION_UNITS: Partial<Record<string, number>> = {
  s: SECOND,
  m: MINUTE,
  h: HOUR,
  d: DAY,
  w: 7 * DAY,
  y: 365 * DAY,
};
const DURATION =
  /^(\d+) ?(s(?:ec(?:ond)?s?)?|m(?:in(?:ute)?s?)?|h(?:ours?)?|d(?:ays?)?|w(?:eeks?)?|y(?:ears?)?)$/i;
const LONGEST = 1000 * 365 * DAY;

/** Milliseconds for `90s`, `10m`, `12h`, `30d`, `2w` or `1y`; NaN for anything else. */
export function parseDuration(text: string): number {
  const [, count, unit = ''] = DURATION.exec(text.trim()) ?? [];
  const milliseconds = Number(count) * (DURATION_UNITS[unit.charAt(0).toLowerCase()] ?? NaN);
  return milliseconds <= LONGEST ? milliseconds : NaN;
}

const DURATION_HINT = 'must be a duration such as 90s, 10m, 12h, 30d or 1y';

/** Stays text, for what is stored and shown as it was typed. */
export const durationText = z.string(DURATION_HINT).refine((text) => parseDuration(text) > 0, DURATION_HINT);

/** Becomes milliseconds. */
export const duration = durationText.transform(parseDuration);

const SIZE_HINT = 'must be a size such as 65536, 512KiB or 1MiB';
const SIZE_UNITS: Partial<Record<string, number>> = { '': 1, b: 1, kib: 2 ** 10, mib: 2 ** 20 };

/** Becomes bytes. */
export const size = z
  .union([z.string(), z.number()], SIZE_HINT)
  .transform((value) => {
    const [, count, unit = ''] = /^(\d+) ?([a-z]*)$/i.exec(String(value)) ?? [];
    return Number(count) * (SIZE_UNITS[unit.toLowerCase()] ?? NaN);
  })
  .pipe(z.number(SIZE_HINT).positive(SIZE_HINT));

/** Takes a number in quotes as well. */
export function wholeNumber(minimum: number, maximum = 2 ** 31 - 1): z.ZodType<number> {
  const hint = `must be a whole number from ${minimum} to ${maximum}`;
  const unquote = (value: unknown): unknown =>
    typeof value === 'string' && /^\s*\d+\s*$/.test(value) ? Number(value) : value;
  return z.preprocess(unquote, z.int(hint).min(minimum, hint).max(maximum, hint));
}

export const port = wholeNumber(0, 65535);

export const flag = z.union([z.boolean(), z.stringbool()], 'must be true or false');

export function url(...schemes: string[]): z.ZodType<string> {
  const hint = `must be a URL that starts with ${schemes.map((scheme) => `${scheme}://`).join(' or ')}`;
  return z.string(hint).refine((text) => schemes.some((scheme) => text.startsWith(`${scheme}://`)), hint);
}

/** The name of an issuer, profile or trust anchor: safe in a URL, a folder name and a mail address. */
export const objectName = z
  .string()
  .regex(
    /^[a-z0-9][a-z0-9_-]{0,62}$/,
    'must be lower-case letters, digits, - or _, and start with a letter or digit',
  );

/** The first problem of a failed parse: where it is, and the rest of a sentence. */
export function firstProblem({ issues: [issue] }: z.ZodError): { path: string; problem: string } {
  const path = issue?.path.map(String) ?? [];
  if (issue?.code === 'unrecognized_keys')
    return { path: [...path, issue.keys[0]].join('.'), problem: 'is not known' };
  const message = issue?.message ?? '';
  return { path: path.join('.'), problem: message.startsWith('must ') ? message : `is wrong (${message})` };
}
