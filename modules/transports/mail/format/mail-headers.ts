import type { AddressObject, ParsedMail } from 'mailparser';
import { isDeliverable } from '#runtime/mail-address.js';
import { isMailable, withAsciiDomain } from './addresses.js';

/** What the gateway takes from a mail's header. None of it is proven. */
export interface MailHeaders {
  /** Reply-To, or else From. One in ASCII comes first, since every relay can reach it. */
  readonly replyTo: string | undefined;
  /** Those noted on delivery first, then To and Cc. */
  readonly recipients: readonly string[];
  readonly subject: string;
  readonly messageId: string | undefined;
  /** The mails that it answers, oldest first. */
  readonly references: readonly string[];
  /** Why it must get no answer: it is a bounce, an automatic mail or from a list. */
  readonly automatic: string | undefined;
  /** It bears a mark that programs also put on mail that does want an answer. */
  readonly mayBeAutomatic: boolean;
}

/** Narrower than RFC 5322 §3.6.4, since these go back out in a header. */
const MESSAGE_ID = /<[\w.!#$%&'*+/=?^`{|}~@[\]:-]{1,250}>/g;
const MAX_REFERENCES = 10;

type Signs = readonly (readonly [header: string, value: RegExp])[];

/** RFC 3834 §2, RFC 6522 §3, and what responders send in their place. */
const AUTOMATIC: Signs = [
  ['auto-submitted', /^(?!no\b)/i],
  ['return-path', /^<\s*>/],
  ['content-type', /^multipart\/report/i],
  ['from', /\bmailer-daemon\b/i],
  ['x-failed-recipients', /^/],
  ['precedence', /^(bulk|junk|list|auto.?reply)/i],
  ['x-precedence', /^(bulk|junk|list|auto.?reply)/i],
  ['list-id', /^/],
  ['x-autoreply', /^(?!no\b)/i],
  ['x-autorespond', /^/],
];

const PERHAPS_AUTOMATIC: Signs = [
  ['x-auto-response-suppress', /^all\b/i],
  ['x-ms-exchange-inbox-rules-loop', /^/],
  ['x-ms-exchange-generated-message-source', /^/],
  ['x-loop', /^/],
];

/** Every occurrence, as sent: the parser keeps only the first of some headers, and drops empty ones. */
function rawValues({ headerLines }: ParsedMail, name: string): string[] {
  return headerLines.filter(({ key }) => key === name).map(({ line }) => line.replace(/^[^:]*:/, '').trim());
}

const firstSign = (mail: ParsedMail, signs: Signs): string | undefined =>
  signs.find(([header, value]) => rawValues(mail, header).some((text) => value.test(text)))?.[0];

function addressesIn(mail: ParsedMail, ...names: string[]): string[] {
  return names
    .flatMap((name) => (mail.headers.get(name) ?? []) as AddressObject | AddressObject[])
    .flatMap(({ value }) => value.flatMap((entry) => entry.group ?? entry))
    .map(({ address = '' }) => withAsciiDomain(address));
}

const idsIn = (mail: ParsedMail, name: string): string[] =>
  (rawValues(mail, name)[0]?.match(MESSAGE_ID) ?? []).filter((id) => !id.includes('=?'));

export function readHeaders(mail: ParsedMail): MailHeaders {
  const sign = firstSign(mail, AUTOMATIC);
  const references = new Set([...idsIn(mail, 'references'), ...idsIn(mail, 'in-reply-to')]);
  const senders = ['reply-to', 'from'].flatMap((name) => addressesIn(mail, name).slice(0, 1));
  return {
    replyTo: senders.find(isDeliverable) ?? senders.find(isMailable),
    recipients: [...rawValues(mail, 'x-original-to'), ...addressesIn(mail, 'delivered-to', 'to', 'cc')],
    subject: mail.subject ?? '',
    messageId: idsIn(mail, 'message-id')[0],
    references: [...references].slice(-MAX_REFERENCES),
    automatic: sign && `its ${sign} header`,
    mayBeAutomatic: firstSign(mail, PERHAPS_AUTOMATIC) !== undefined,
  };
}
