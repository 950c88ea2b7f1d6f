/** From a BEGIN line to its END line. Without one, up to the next BEGIN line. */
export interface TextBlock {
  readonly label: string;
  readonly text: string;
  /** It stood behind ">", as in a reply or in what some programs forward. */
  readonly isQuoted: boolean;
}

/** Word processors turn runs of hyphens into dashes. */
const BEGIN = /[-\u2010-\u2015]{1,5} ?BEGIN\s([A-Z0-9#. _-]{1,60}?)(?:-{2,5}|[\u2010-\u2015])/gi;
/** With room for its label, which a mail program may have wrapped. */
const END = /[-\u2010-\u2015] ?END\s[^]{1,80}/i;
const PRIVACY_ENHANCED = 'PRIVACY-ENHANCED MESSAGE';
const PRIVACY_ENHANCED_END = /END\sPRIVACY-ENHANCED\sMESSAGE.*\n?/gi;
const LONGEST_PREFIX = 40;

/** The quoting, indentation or dash-escaping (RFC 934) before the BEGIN at this place. */
function prefixAt(text: string, index: number): string {
  const before = text.slice(Math.max(0, index - LONGEST_PREFIX), index);
  return /^[> \t]*(?:- )?/.exec(before.slice(before.lastIndexOf('\n') + 1))?.[0] ?? '';
}

/** Only the BEGIN line's own prefix goes: further blanks continue a header (RFC 1421 §4.6). */
function withoutPrefix(text: string, prefix: string): string {
  if (prefix === '') return text;
  const strip = (line: string): string =>
    line.startsWith(prefix) ? line.slice(prefix.length) : line.trimEnd() === prefix.trimEnd() ? '' : line;
  return text.split('\n').map(strip).join('\n');
}

function endOfPrivacyEnhanced(text: string, start: number): number {
  PRIVACY_ENHANCED_END.lastIndex = start;
  return PRIVACY_ENHANCED_END.test(text) ? PRIVACY_ENHANCED_END.lastIndex : text.length;
}

function throughEndLine(text: string): string {
  const end = END.exec(text);
  return end ? text.slice(0, end.index + end[0].length) : text;
}

function beginAfter(text: string, start: number): RegExpExecArray | null {
  BEGIN.lastIndex = start;
  return BEGIN.exec(text);
}

/** Only cuts the text apart, so that one damaged block does not hide the others. */
export function* textBlocks(text: string): Generator<TextBlock> {
  let begin = beginAfter(text, 0);
  while (begin) {
    const { index } = begin;
    const label = (begin[1] ?? '').trim().toUpperCase();
    // MailTrusT lets several BEGIN lines share one END line.
    const end = label === PRIVACY_ENHANCED ? endOfPrivacyEnhanced(text, index) : undefined;
    begin = beginAfter(text, end ?? index + begin[0].length);
    const prefix = prefixAt(text, index);
    const block = end ? text.slice(index, end) : throughEndLine(text.slice(index, begin?.index));
    yield {
      label,
      text: withoutPrefix(block, prefix),
      isQuoted: prefix.includes('>'),
    };
  }
}
