import { isAscii } from 'node:buffer';
import type { Reply } from '#dispatch/protocol.js';
import { addressOfProfile, domainOf } from '../format/addresses.js';

/** Where an answer goes. */
export type Thread = {
  readonly to: string;
  /** The ids of the mail that is answered and of those before it, oldest first. */
  readonly references: readonly string[];
  /** The profile whose address that mail went to. */
  readonly profile?: string;
};

/** The way back of a mailed request. Stored data has this shape. */
export type ReturnAddress = Thread & {
  readonly place: string;
  /** Equal for the requests of one mail. Release 0.1.0 did not note it. */
  readonly mailId?: string;
};

/** A mail to send. Stored data has this shape. */
export interface Letter extends Partial<Thread> {
  readonly to: string;
  /** Which of the recipient's allowances it counts against. A stranger can cause any but a result. */
  readonly kind: 'reply' | 'late-refusal' | 'code' | 'result';
  /** The gateway's own words: nothing from a request becomes a header. */
  readonly subject: string;
  /** Each is wrapped, unless it starts with a blank. */
  readonly paragraphs: readonly string[];
  readonly enclosures?: readonly Enclosure[];
  /** Such a letter is never given up. */
  readonly carriesRevocation?: boolean;
}

export type Enclosure = Pick<Reply, 'bytes' | 'mediaType' | 'isText'> & { readonly filename: string };

export interface PostedLetter extends Letter {
  /** The same at every attempt, so that a recipient can tell a duplicate. */
  readonly id: string;
  readonly date: Date;
}

const ID_MARK = '.enrollgate@';

export const isOwnMessageId = (id: string): boolean => id.includes(ID_MARK);

/** Short enough that ASCII text needs no transfer encoding, which PEM clients of the time cannot undo. */
const WRAPPED_LINE = /\S.{0,71}(?=\s|$)|\S{72}/gu;

const wrap = (paragraph: string): string =>
  paragraph.startsWith(' ') ? paragraph : (paragraph.match(WRAPPED_LINE) ?? []).join('\n');

const toLines = (text: string): string => `${text.trimEnd()}\n`.replace(/\r?\n/g, '\r\n');

/** A text answer may be signed, so its bytes and character set stay, and the prose above it keeps to ASCII. */
function bodyOf({ paragraphs, enclosures = [] }: Letter): { content: string | Buffer; contentType: string } {
  const texts = enclosures.filter(({ isText }) => isText);
  const contentType = texts.find(({ bytes }) => !isAscii(bytes))?.mediaType ?? 'text/plain; charset=utf-8';
  const prose = paragraphs.map((text) => wrap(texts.length > 0 ? text.replace(/[^\n -~]/gu, '?') : text));
  const content = Buffer.concat([
    Buffer.from(prose.map(toLines).join('\r\n')),
    ...texts.map(({ bytes }) => Buffer.from(`\r\n${toLines(bytes.toString('latin1'))}`, 'latin1')),
  ]);
  // The composer leaves only a string without transfer encoding.
  return { contentType, content: isAscii(content) ? content.toString() : content };
}

export async function compose(letter: PostedLetter, ownAddress: string): Promise<Buffer> {
  const { default: MailComposer } = await import('nodemailer/lib/mail-composer');
  const { id, date, to, subject, references, profile, enclosures = [] } = letter;
  const composer = new MailComposer({
    from: { name: 'Enrollgate', address: ownAddress },
    to: { name: '', address: to },
    replyTo: profile && addressOfProfile(profile, ownAddress),
    subject,
    date,
    messageId: `<${id}${ID_MARK}${domainOf(ownAddress)}>`,
    inReplyTo: references?.at(-1),
    references: references && [...references],
    // RFC 3834 §5, and what Exchange goes by.
    headers: {
      'Auto-Submitted': references ? 'auto-replied' : 'auto-generated',
      'X-Auto-Response-Suppress': 'All',
    },
    alternatives: [bodyOf(letter)],
    attachments: enclosures
      .filter(({ isText }) => !isText)
      .map(({ bytes, mediaType, filename }) => ({ content: bytes, contentType: mediaType, filename })),
  });
  return composer.compile().build();
}
