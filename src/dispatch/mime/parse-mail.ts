import type { Attachment, ParsedMail } from 'mailparser';
import { limitExceeded, malformed, PkiError } from '#pki/errors.js';
import { quoted } from '#pki/text.js';
import type { ParsingBudget } from './parsing-budget.js';

export const MAX_HEADER_SIZE = 128 * 1024;
/** A mail inside another stays an attachment. Left to open one that has no body, the parser never ends. */
const SPLITTING = { ignoreEmbedded: true, maxHeadSize: MAX_HEADER_SIZE };

export const isMail = ({ contentType, filename = '' }: Attachment): boolean =>
  /^message\/(rfc822|global)$/.test(contentType) || /\.eml$/i.test(filename);

/** Each layer holds a copy of all that is inside it. */
export function checkDepth(depth: number, wrappingLayers: number): void {
  if (depth > wrappingLayers)
    throw limitExceeded(`The mail is nested deeper than the limit of ${wrappingLayers} layers.`);
}

function unreadable(error: unknown): never {
  if (error instanceof PkiError) throw error;
  throw malformed(`The mail cannot be read: ${quoted(error instanceof Error ? error.message : '')}.`);
}

/** The one way into the MIME parser. Throws a PkiError. */
export async function parseMail(bytes: Buffer, budget: ParsingBudget): Promise<ParsedMail> {
  const { simpleParser } = await import('mailparser');
  await budget.countMail(bytes, SPLITTING).catch(unreadable);
  return simpleParser(bytes, {
    ...SPLITTING,
    skipHtmlToText: true,
    skipTextToHtml: true,
    keepCidLinks: true,
    checksumAlgo: false,
  }).catch(unreadable);
}
