// Textual encodings (RFC 7468), read as leniently as people copy and paste them.
import { malformed } from '../errors.js';
import { quoted } from '../text.js';

export interface ArmoredBlock {
  readonly label: string;
  readonly body: string;
}

/** Word processors turn runs of hyphens into dashes. */
const BOUNDARY =
  /(?<![-\u2010-\u2015])[-\u2010-\u2015]+ ?(BEGIN|END)\s([A-Z0-9#. _]{1,60}(?:-[A-Z][A-Z0-9 ]{0,40})?)[-\u2010-\u2015]{1,5}/gi;
/** The same for BEGIN alone, so that END lines outside a block are passed over without a match for each. */
const OPENING = new RegExp(BOUNDARY.source.replace('|END', ''), BOUNDARY.flags);

function matchFrom(start: number, pattern: RegExp, text: string): RegExpExecArray | null {
  pattern.lastIndex = start;
  return pattern.exec(text);
}

export function findArmoredBlocks(original: string): ArmoredBlock[] {
  const text = original.replace(/-{10}/g, '----- -----');
  const blocks: ArmoredBlock[] = [];
  for (let begin = matchFrom(0, OPENING, text); begin;) {
    const label = (begin[2] ?? '').trim().toUpperCase();
    const start = begin.index + begin[0].length;
    const end = matchFrom(start, BOUNDARY, text);
    if (end?.[1]?.toUpperCase() !== 'END')
      throw malformed(`The ${quoted(label)} block is cut short: its END line is missing.`);
    blocks.push({ label, body: text.slice(start, end.index) });
    begin = matchFrom(end.index + end[0].length, OPENING, text);
  }
  return blocks;
}

/** Undefined unless the text is base64, apart from white space, mail quoting and escaped line breaks. */
export function decodeBase64(text: string): Buffer | undefined {
  const compact = text.replace(/\\[rn]|[\s>\u200b\ufeff]/g, '');
  return /^[A-Za-z0-9+/]+={0,2}$/.test(compact) ? Buffer.from(compact, 'base64') : undefined;
}

export function decodeArmoredBlock({ label, body }: ArmoredBlock): Buffer {
  const bytes = decodeBase64(body);
  if (!bytes) throw malformed(`The ${quoted(label)} block holds characters that are not base64.`);
  return bytes;
}

export function armor(label: string, bytes: Buffer): string {
  return `-----BEGIN ${label}-----\n${bytes.toString('base64').replace(/.{1,64}/g, '$&\n')}-----END ${label}-----\n`;
}
