// Finds the requests in a mail. It needs neither NestJS nor the database.
import type { Attachment, ParsedMail } from 'mailparser';
import { checkDepth, isMail, MAX_HEADER_SIZE, parseMail } from '#dispatch/mime/parse-mail.js';
import { ParsingBudget } from '#dispatch/mime/parsing-budget.js';
import { attempt, limitExceeded, PkiError } from '#pki/errors.js';
import { readInput } from '#pki/files/input.js';
import { decodeText, quoted } from '#pki/text.js';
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

/** One walk through a mail and the mails inside it. */
class Search {
  readonly remarks = new Set<string>();
  private readonly stated = new Map<string, FoundRequest>();
  private readonly inQuotes = new Map<string, FoundRequest>();
  private readonly budget = new ParsingBudget();
  private textLeft: number;

  constructor(private readonly rules: ReadingRules) {
    // Room for the largest message, in the plain text and in the HTML.
    this.textLeft = 2 * rules.limits.messageSize;
  }

  /** A reply quotes the request that it corrects, so quoted ones count only where there is no other. */
  get requests(): FoundRequest[] {
    return [...(this.stated.size > 0 ? this.stated : this.inQuotes).values()];
  }

  /** Returns the mail's own text. */
  async inMail(bytes: Buffer, depth: number): Promise<string> {
    checkDepth(depth, this.rules.limits.wrappingLayers);
    const mail = await parseMail(bytes, this.budget);
    const bodies = this.bodiesOf(mail);
    let [text = ''] = bodies;
    // Both bodies say the same, and HTML has been through more hands.
    bodies.some(
      (body) =>
        this.inText(body, 'the text of the mail') || this.inWhole(Buffer.from(body), 'the text of the mail'),
    );
    for (const attachment of mail.attachments) {
      const { content, contentType } = attachment;
      if (DETACHED_SIGNATURE.test(contentType)) continue;
      const signed = signedMailIn(content);
      if (signed) {
        const signedText = await this.inMail(signed, depth + 1);
        if (mail.attachments.length === 1) text ||= signedText;
      } else if (isMail(attachment)) {
        await this.inMail(content, depth + 1);
      } else {
        this.inAttachment(attachment);
      }
    }
    return text;
  }

  /** The plain text, and the HTML as text, as far as they exist. */
  private bodiesOf({ text = '', html }: ParsedMail): string[] {
    return [this.searchable(text), html ? htmlToText(this.searchable(html)) : '']
      .filter((body) => body.trim() !== '')
      .map((body) => `${body}\n`);
  }

  private searchable(text: string): string {
    const start = text.slice(0, this.textLeft);
    this.textLeft -= start.length;
    if (start.length < text.length)
      this.remarks.add('The text of your mail is too long, and only its start was searched for requests.');
    return start;
  }

  private inAttachment({ content, contentType, filename }: Attachment): void {
    const place = filename ? `the attachment ${quoted(filename)}` : 'an attachment without a name';
    const isAnnounced = REQUEST_NAME.test(filename ?? '') || REQUEST_TYPE.test(contentType);
    if (content.length <= this.rules.limits.messageSize) {
      this.budget.countLines(content);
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
      this.budget.countPart();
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
    const { messageSize, requestsPerMessage } = this.rules.limits;
    const input = received.length > messageSize ? undefined : attempt(() => readInput(received));
    const bytes = input?.kind === 'ber' ? input.bytes : received;
    const key = input?.kind === 'text' ? input.text.replace(/\s+/g, '') : bytes.toString('latin1');
    if (!list.has(key)) list.set(key, { place, bytes });
    if (list.size > requestsPerMessage)
      throw limitExceeded(`The mail holds more than the limit of ${requestsPerMessage} requests.`);
  }
}

function headerOf(bytes: Buffer): Buffer {
  const start = bytes.toString('latin1', 0, MAX_HEADER_SIZE + 4);
  const end = /\n\r?\n/.exec(start);
  return bytes.subarray(0, end ? end.index + end[0].length : start.length);
}

/**
 * Throws a PkiError only where not even the header can be read. A mail beyond a limit gives no
 * request at all, and a remark that names the limit.
 */
export async function readMail(bytes: Buffer, rules: ReadingRules): Promise<MailContent> {
  const headers = readHeaders(await parseMail(headerOf(bytes), new ParsingBudget()));
  const search = new Search(rules);
  try {
    const text = await search.inMail(bytes, 0);
    return { headers, text, requests: search.requests, remarks: [...search.remarks] };
  } catch (error) {
    if (!(error instanceof PkiError)) throw error;
    return { headers, text: '', requests: [], remarks: [error.message] };
  }
}
