// Textual encodings (RFC 7468), read as leniently as people copy and paste them.
import { malformed } from './errors.js';
import { quoted } from './text.js';

export interface ArmoredBlock {
  readonly label: string;
  readonly body: string;
}

/** Word processors turn runs of hyphens into dashes. */
const BOUNDARY =
  /(?<![-\u2010-\u2015])[-\u2010-\u2015]+ ?(BEGIN|END)\s([A-Z0-9#. _]{1,60}(?:-[A-Z][A-Z0-9 ]{0,40})?)[-\u2010-\u2015]{1,5}/gi;

export function findArmoredBlocks(text: string): ArmoredBlock[] {
  const boundaries = [...text.replace(/-{10}/g, '----- -----').matchAll(BOUNDARY)];
  return boundaries.flatMap((begin, index) => {
    if (begin[1]?.toUpperCase() !== 'BEGIN') return [];
    const label = (begin[2] ?? '').trim().toUpperCase();
    const end = boundaries[index + 1];
    if (end?.[1]?.toUpperCase() !== 'END')
      throw malformed(`The ${quoted(label)} block is cut short: its END line is missing.`);
    return [{ label, body: begin.input.slice(begin.index + begin[0].length, end.index) }];
  });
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
