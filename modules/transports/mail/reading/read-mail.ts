// Finds the requests in a mail. It needs neither NestJS nor the database.
import type { Attachment, ParsedMail } from 'mailparser';
import { attempt, limitExceeded, malformed, PkiError } from '../../../../src/pki/errors.js';
import { readInput } from '../../../../src/pki/input.js';
import { decodeText, quoted } from '../../../../src/pki/text.js';
import { htmlToText } from './html-text.js';
import { readHeaders, type MailHeaders } from './mail-headers.js';
import { signedMailIn } from './signed-mail.js';
import { textBlocks } from './text-blocks.js';

export interface ReadingRules {
  readonly limits: {
    readonly messageSize: number;
    readonly wrappingLayers: number;
    readonly requestsPerMessage: number;
  };
  /** Whether some protocol takes these bytes. Asked only where name, type and label do not announce a request. */
  recognizes(bytes: Buffer): boolean;
}

export interface FoundRequest {
  /** Where it stood, for a person, as in `the attachment "a.csr"`. */
  readonly place: string;
  readonly bytes: Buffer;
}

export interface MailContent {
  readonly headers: MailHeaders;
  /** The mail's own text, without what is attached to it. */
  readonly text: string;
  readonly requests: readonly FoundRequest[];
  /** Sentences for the sender about what could not be used. */
  readonly remarks: readonly string[];
}

const MAX_PARTS = 1000;
const MAX_HEADER_SIZE = 128 * 1024;

const REQUEST_NAME = /\.(p10|p7m|csr|req|crq|pki)$/i;
const REQUEST_TYPE = /^application\/(x-)?(pkcs10|pkcs7-mime|pkixcmp)$/;
const REQUEST_LABEL = /REQUEST|PRIVACY-ENHANCED/;
const DETACHED_SIGNATURE = /^application\/(x-)?(pkcs7|pgp)-signature$/;
/** Formats that may hide a request, with what to do instead. */
const CLOSED_FORMATS: readonly (readonly [RegExp, string])[] = [
  [
    /winmail\.dat$|ms-tnef/i,
    "Outlook's rich text format cannot be read. Send the mail as plain text or HTML.",
  ],
  [/\.(zip|7z|gz|tgz|msg)$/i, 'Archives and saved Outlook items are not opened. Attach the request itself.'],
];

async function parse(bytes: Buffer): Promise<ParsedMail> {
  const { simpleParser } = await import('mailparser');
  return simpleParser(bytes, {
    skipHtmlToText: true,
    skipTextToHtml: true,
    keepCidLinks: true,
    ignoreEmbedded: true,
    checksumAlgo: false,
    maxChildNodes: MAX_PARTS,
    maxHeadSize: MAX_HEADER_SIZE,
  }).catch((error: unknown) => {
    throw malformed(`The mail cannot be read: ${quoted(error instanceof Error ? error.message : '')}.`);
  });
}

/** The plain text, and the HTML as text, as far as they exist. */
const bodiesOf = ({ text = '', html }: ParsedMail): string[] =>
  [text, html ? htmlToText(html) : ''].filter((body) => body.trim() !== '').map((body) => `${body}\n`);

/** One walk through a mail and the mails inside it. */
class Search {
  readonly remarks = new Set<string>();
  private readonly stated = new Map<string, FoundRequest>();
  private readonly inQuotes = new Map<string, FoundRequest>();
  private parts = 0;

  constructor(private readonly rules: ReadingRules) {}

  /** A reply quotes the request that it corrects, so quoted ones count only where there is no other. */
  get requests(): FoundRequest[] {
    return [...(this.stated.size > 0 ? this.stated : this.inQuotes).values()];
  }

  /** Returns the mail's own text. */
  async inMail(mail: ParsedMail, depth: number): Promise<string> {
    const { wrappingLayers } = this.rules.limits;
    if (depth > wrappingLayers)
      throw limitExceeded(`The mail is nested deeper than the limit of ${wrappingLayers} layers.`);
    const bodies = bodiesOf(mail);
    let [text = ''] = bodies;
    // Both bodies say the same, and HTML has been through more hands.
    bodies.some(
      (body) =>
        this.inText(body, 'the text of the mail') || this.inWhole(Buffer.from(body), 'the text of the mail'),
    );
    for (const attachment of mail.attachments) {
      this.countPart();
      const { content, contentType, filename = '' } = attachment;
      if (DETACHED_SIGNATURE.test(contentType)) continue;
      const signed = signedMailIn(content);
      if (signed) {
        const signedText = await this.inMail(await parse(signed), depth + 1);
        if (mail.attachments.length === 1) text ||= signedText;
      } else if (/^message\/(rfc822|global)$/.test(contentType) || /\.eml$/i.test(filename)) {
        await this.inMail(await parse(content), depth + 1);
      } else {
        this.inAttachment(attachment);
      }
    }
    return text;
  }

  private inAttachment({ content, contentType, filename }: Attachment): void {
    const place = filename ? `the attachment ${quoted(filename)}` : 'an attachment without a name';
    const isAnnounced = REQUEST_NAME.test(filename ?? '') || REQUEST_TYPE.test(contentType);
    if (content.length <= this.rules.limits.messageSize) {
      const input = attempt(() => readInput(content));
      const isBinary =
        input?.kind === 'ber' && content[0] === input.bytes[0] && content[1] === input.bytes[1];
      if ((!isBinary && this.inText(decodeText(content), place)) || this.inWhole(content, place)) return;
    }
    // The dispatcher will say what is wrong with it.
    if (isAnnounced) this.keep(content, place);
    const advice = CLOSED_FORMATS.find(([format]) => format.test(filename ?? '') || format.test(contentType));
    if (advice) this.remarks.add(advice[1]);
  }

  private inText(text: string, place: string): boolean {
    let found = false;
    for (const block of textBlocks(text)) {
      this.countPart();
      const bytes = Buffer.from(block.text);
      if (block.label.endsWith('PRIVATE KEY')) {
        this.remarks.add('Your mail held a private key, which others may now have read. Make a new key.');
      } else if (REQUEST_LABEL.test(block.label) || this.rules.recognizes(bytes)) {
        this.keep(bytes, place, block.isQuoted ? this.inQuotes : this.stated);
        found = true;
      }
    }
    return found;
  }

  private inWhole(bytes: Buffer, place: string): boolean {
    const found = this.rules.recognizes(bytes);
    if (found) this.keep(bytes, place);
    return found;
  }

  /** A request that is both pasted and attached counts once. */
  private keep(received: Buffer, place: string, list = this.stated): void {
    const input = attempt(() => readInput(received));
    const bytes = input?.kind === 'ber' ? input.bytes : received;
    const key = input?.kind === 'text' ? input.text.replace(/\s+/g, '') : bytes.toString('latin1');
    if (!list.has(key)) list.set(key, { place, bytes });
    const { requestsPerMessage } = this.rules.limits;
    if (list.size > requestsPerMessage)
      throw limitExceeded(`The mail holds more than the limit of ${requestsPerMessage} requests.`);
  }

  private countPart(): void {
    if (++this.parts > MAX_PARTS) throw limitExceeded(`The mail has more than ${MAX_PARTS} parts.`);
  }
}

function headerOf(bytes: Buffer): Buffer {
  const start = bytes.toString('latin1', 0, MAX_HEADER_SIZE + 4);
  const end = /\n\r?\n/.exec(start);
  return end ? bytes.subarray(0, end.index + end[0].length) : bytes;
}

/**
 * Throws a PkiError only where not even the header can be read. A mail beyond a limit gives no
 * request at all, and a remark that names the limit.
 */
export async function readMail(bytes: Buffer, rules: ReadingRules): Promise<MailContent> {
  const headers = readHeaders(await parse(headerOf(bytes)));
  const search = new Search(rules);
  try {
    const text = await search.inMail(await parse(bytes), 0);
    return { headers, text, requests: search.requests, remarks: [...search.remarks] };
  } catch (error) {
    if (!(error instanceof PkiError)) throw error;
    return { headers, text: '', requests: [], remarks: [error.message] };
  }
}
