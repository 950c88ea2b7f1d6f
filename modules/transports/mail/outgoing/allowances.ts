import { DAY } from '#runtime/clock.js';
import { hasSubaddress, mailboxOf, withLowerCaseDomain } from '../format/addresses.js';
import type { Letter } from './letter.js';

export interface Allowance {
  /** Equal for the letters that count together. */
  readonly key: string;
  readonly perHour: number;
  /** How long a letter beyond the allowance waits for its turn before it is dropped. */
  readonly patience: number;
}

/** Each fits only a few spellings of a mailbox, which bounds the codes that it can be sent. */
const USUAL_SPELLINGS = [
  /^[A-Z]{0,2}[^A-Z]*@/, // jsmith, Jsmith, JSmith
  /^[^a-z]+@/, // JSMITH
  /^((Ma?c|O')?[A-Z][a-z\d]*[._@-])+(?<=@)/, // John.Smith, John.McDonald
];

/**
 * Each kind counts apart, so that what a stranger can cause never uses up what the address's owner is owed.
 * So do the sub-addresses of a mailbox, which may be other people's. They are endless, and so share one allowance.
 */
export function allowanceFor({ kind, to }: Pick<Letter, 'kind' | 'to'>, repliesPerHour: number): Allowance {
  const key = `${kind}:${hasSubaddress(to) ? '+' : ''}${mailboxOf(to)}`;
  switch (kind) {
    case 'reply':
      return { key, perHour: repliesPerHour, patience: 0 };
    case 'late-refusal':
      return { key, perHour: repliesPerHour, patience: 5 * DAY };
    case 'result':
      return { key, perHour: 10 * repliesPerHour, patience: Infinity };
    case 'code':
      // Letter case may tell mailboxes apart (RFC 5321 §2.4), so each spelling gets digests of its own.
      // Those of one spelling stay within ten an hour. The odd spellings are too many to have that each.
      return !hasSubaddress(to) && USUAL_SPELLINGS.some((spelling) => spelling.test(to))
        ? { key: `code:${withLowerCaseDomain(to)}`, perHour: 10, patience: DAY }
        : { key: `shared-${key}`, perHour: 5, patience: DAY };
  }
}
