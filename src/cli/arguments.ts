// Parsers for option values. Each throws an error that commander shows beside the option's name.
import { InvalidArgumentError } from 'commander';
import { parseDuration } from '#config/values.js';
import { parseGeneralName, type GeneralName } from '#pki/x509/general-name.js';
import { parseName } from '#pki/x509/name-parser.js';
import type { Name } from '#pki/x509/name.js';
import { REASON_CODES, REVOCATION_REASONS, type RevocationReason } from '#pki/x509/revocation-reason.js';
import { messageOf } from '#runtime/operator-error.js';

function explained<Value>(parse: () => Value): Value {
  try {
    return parse();
  } catch (error) {
    throw new InvalidArgumentError(messageOf(error));
  }
}

export const nameArgument = (text: string): Name => explained(() => parseName(text));

export const generalNamesArgument = (text: string, earlier: readonly GeneralName[] = []): GeneralName[] => [
  ...earlier,
  explained(() => parseGeneralName(text)),
];

export const listArgument = (text: string, earlier: readonly string[] = []): string[] => [...earlier, text];

export function countArgument(text: string): number {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('It must be a whole number, 1 or more.');
  return Number(text);
}

export function durationArgument(text: string): number {
  const duration = parseDuration(text);
  if (!(duration > 0)) throw new InvalidArgumentError('Write a duration such as 12h, 30d or 10y.');
  return duration;
}

/** A duration from now, or a date in ISO 8601, which is UTC unless it says otherwise. */
export function parseTime(text: string, now: Date): Date | undefined {
  const duration = parseDuration(text);
  if (duration > 0) return new Date(now.getTime() + duration);
  const [, date, time = '00:00', zone = 'Z'] =
    /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|[+-]\d\d:?\d\d)?)?$/i.exec(text.trim()) ??
    [];
  const parsed = new Date(`${date ?? ''}T${time}${zone}`);
  const dayExists =
    !Number.isNaN(parsed.getTime()) && new Date(date ?? '').toISOString().startsWith(date ?? '');
  return dayExists ? parsed : undefined;
}

export function timeArgument(text: string): Date {
  const time = parseTime(text, new Date());
  if (!time)
    throw new InvalidArgumentError(
      'Write a duration such as 12h or 30d, or a date such as 2030-01-31 or 2030-01-31T12:00Z.',
    );
  return time;
}

/** Here a duration counts back from now. */
export function pastTimeArgument(text: string): Date {
  const age = parseDuration(text);
  return age > 0 ? new Date(Date.now() - age) : timeArgument(text);
}

export function fingerprintArgument(text: string): Buffer {
  const hex = text.replace(/^.*=|[\s:]/g, '');
  if (!/^[0-9a-f]{64}$/i.test(hex)) throw new InvalidArgumentError('It must be a SHA-256 hash in hex.');
  return Buffer.from(hex, 'hex');
}

/** By its name in RFC 5280, in any case and with or without hyphens, or by its number. */
export function reasonArgument(text: string): RevocationReason {
  const wanted = text.replace(/[-_ ]/g, '').toLowerCase();
  const reason = REVOCATION_REASONS.find(
    (name) => name.toLowerCase() === wanted || String(REASON_CODES[name]) === wanted,
  );
  if (!reason) throw new InvalidArgumentError(`The reasons are ${REVOCATION_REASONS.join(', ')}.`);
  return reason;
}
