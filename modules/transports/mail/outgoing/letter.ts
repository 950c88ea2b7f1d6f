import type { Reply } from '../../../../src/dispatch/protocol.js';
import { addressOfProfile, domainOf } from '../addresses.js';

/** Where an answer goes. It is stored as the way back of a request. */
export type Thread = {
  readonly to: string;
  /** The ids of the mail that is answered and of those before it, oldest first. */
  readonly references: readonly string[];
  /** The profile whose address that mail went to. */
  readonly profile?: string;
};

/** A mail to send. Stored data has this shape. */
export interface Letter extends Partial<Thread> {
  readonly to: string;
  /** Which of the recipient's allowances it counts against. */
  readonly kind: 'reply' | 'result' | 'code';
  /** The gateway's own words: nothing from a request becomes a header. */
  readonly subject: string;
  /** Each is wrapped, unless it starts with a blank. */
  readonly paragraphs: readonly string[];
  readonly enclosures?: readonly Enclosure[];
}

export type Enclosure = Pick<Reply, 'bytes' | 'mediaType' | 'isText'> & { readonly filename: string };

export interface PostedLetter extends Letter {
  /** The same at every attempt, so that a recipient can tell a duplicate. */
  readonly id: string;
  readonly date: Date;
}

/** Short enough that ASCII text needs no transfer encoding, which PEM clients of the time cannot undo. */
const WRAPPED_LINE = /\S.{0,71}(?=\s|$)|\S{72}/gu;

const wrap = (paragraph: string): string =>
  paragraph.startsWith(' ') ? paragraph : (paragraph.match(WRAPPED_LINE) ?? []).join('\n');

function bodyOf({ paragraphs, enclosures = [] }: Letter): string {
  const texts = enclosures.filter(({ isText }) => isText).map(({ bytes }) => bytes.toString().trimEnd());
  const prose = paragraphs.map((text) => wrap(texts.length > 0 ? text.replace(/[^\n -~]/gu, '?') : text));
  return `${[...prose, ...texts].join('\n\n').replaceAll('\r\n', '\n')}\n`;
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
    messageId: `<${id}@${domainOf(ownAddress)}>`,
    inReplyTo: references?.at(-1),
    references: references && [...references],
    // RFC 3834 §5, and what Exchange goes by.
    headers: {
      'Auto-Submitted': references ? 'auto-replied' : 'auto-generated',
      'X-Auto-Response-Suppress': 'All',
    },
    text: bodyOf(letter).replaceAll('\n', '\r\n'),
    attachments: enclosures
      .filter(({ isText }) => !isText)
      .map(({ bytes, mediaType, filename }) => ({ content: bytes, contentType: mediaType, filename })),
  });
  return composer.compile().build();
}
