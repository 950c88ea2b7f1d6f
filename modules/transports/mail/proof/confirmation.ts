import type { MailContent } from '../format/read-mail.js';

/** A reply to the mail that carried a one-time code. */
export interface Confirmation {
  /** Or the id of a letter with several codes. */
  readonly requestId: string;
  /** Those that its sender wrote. None where it only quotes the code, or may come from a program. */
  readonly codes: readonly string[];
}

const SUBJECT = /certificate\s+request\s+([0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})/i;
const CODE = /(?<![0-9a-z])[0-9a-f]{20}(?![0-9a-z])/g;
const MAX_CODES = 3;
const MAX_TEXT = 65_536;

/** A reply keeps the subject, and so names its request. The code is never in it: responders repeat subjects. */
export const confirmationSubject = (requestId: string): string => `Confirm certificate request ${requestId}`;

/**
 * A responder that bears no mark, and a person who asks "what is this?", both send the code back inside a
 * quotation. So it counts only outside one. Not every program quotes with ">", but the gateway's mail names
 * the request just before the code, so a code right after an id is taken as quoted too, and so is
 * everything below an id that stands outside ">".
 */
function ownWords(text: string, requestId: string): string {
  const unquoted = text
    .slice(0, MAX_TEXT)
    .toLowerCase()
    .replace(new RegExp(`(?<=${requestId.slice(-12)}|-[0-9a-f]{12})\\W{1,40}[0-9a-f]{20}`, 'g'), '')
    .split('\n')
    .filter((line) => !line.trimStart().startsWith('>'))
    .join('\n');
  // Any group of the id will do, in case the line was broken inside it.
  const starts = [requestId.slice(0, 8), requestId.slice(-12)].map((part) => unquoted.indexOf(part));
  return unquoted.slice(0, Math.min(unquoted.length, ...starts.filter((start) => start >= 0)));
}

export function confirmationIn({ headers, text, requests }: MailContent): Confirmation | undefined {
  const requestId = SUBJECT.exec(headers.subject)?.[1]?.toLowerCase();
  if (!requestId) return undefined;
  const codes = headers.mayBeAutomatic ? [] : (ownWords(text, requestId).match(CODE) ?? []);
  return codes.length === 0 && requests.length > 0
    ? undefined
    : { requestId, codes: codes.slice(0, MAX_CODES) };
}
