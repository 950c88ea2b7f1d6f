import { Tag } from './tags.js';

const FORMATS = new Map<number, RegExp>([
  [Tag.utcTime, /^(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)?(Z|[+-]\d{4})?$/],
  [Tag.generalizedTime, /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)?(\d\d)?(?:[.,]\d+)?(Z|[+-]\d\d(?:\d\d)?)?$/],
]);

/** Reads the BER forms of UTCTime and GeneralizedTime to the second. No zone is taken as UTC. */
export function decodeTime(tag: number, text: string): Date | undefined {
  const match = FORMATS.get(tag)?.exec(text);
  if (!match) return undefined;
  const [, year = '', month = '', day = '', hour = '', minute = '00', second = '00', zone = 'Z'] = match;
  // RFC 5280 §4.1.2.5.1: two-digit years span 1950 to 2049.
  const fullYear = year.length === 4 ? year : (Number(year) < 50 ? '20' : '19') + year;
  const offset = zone === 'Z' ? zone : `${zone.slice(0, 3)}:${zone.slice(3) || '00'}`;
  const time = new Date(`${fullYear}-${month}-${day}T${hour}:${minute}:${second}${offset}`);
  const dayExists = new Date(`${fullYear}-${month}-${day}`).getUTCDate() === Number(day);
  return dayExists && !Number.isNaN(time.getTime()) ? time : undefined;
}

/** Certificates and CRLs carry no fractions of a second. */
export const wholeSeconds = (time: Date): Date => new Date(Math.floor(time.getTime() / 1000) * 1000);
