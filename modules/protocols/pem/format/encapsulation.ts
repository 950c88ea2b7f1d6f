// The boundaries and header fields of a privacy-enhanced message (RFC 1421 §4.4, §4.6).
import { malformed } from '#pki/errors.js';
import { quoted } from '#pki/text.js';

const LABEL = 'PRIVACY-ENHANCED MESSAGE';
/** Word processors turn runs of hyphens into dashes. */
const OPENING = /[-\u2010-\u2015] ?BEGIN\sPRIVACY-ENHANCED\sMESSAGE/i;
const BOUNDARY = /^\s*[-\u2010-\u2015]+ ?(BEGIN|END)\sPRIVACY-ENHANCED\sMESSAGE/i;
const FIELD_START = /^\s*([a-z][a-z-]*)\s*:/i;

export interface Field {
  /** In lower case. */
  readonly name: string;
  /** Unfolded, and without any white space: none is significant in these fields. */
  readonly value: string;
}

/** RFC 934: "- " goes before a line that could be taken for a boundary. */
export const stuff = (line: string): string => (line.startsWith('-') ? `- ${line}` : line);
export const unstuff = (line: string): string => (line.startsWith('- ') ? line.slice(2) : line);

/** Whatever quoting or forwarding did to the BEGIN line, it did to the lines that follow. */
function unquoterFor(opening: string): (line: string) => string {
  const [, quote = '', stuffing = ''] = /^([\s>|]*)((?:- (?=-)){0,8})/.exec(opening) ?? [];
  const prefixes = [quote, quote.trimEnd()];
  return (line) => {
    let bare = line.slice(prefixes.find((prefix) => line.startsWith(prefix))?.length);
    for (let level = 0; level < stuffing.length / 2; level++) bare = unstuff(bare);
    return bare;
  };
}

/** The lines of each message in the text. A message ends at the END line, or at the next BEGIN line. */
export function findEncapsulated(text: string): string[][] {
  const messages: string[][] = [];
  let unquote: ((line: string) => string) | undefined;
  for (const line of text.split(/\r{0,2}\n|\r/)) {
    if (!unquote) {
      if (!OPENING.test(line)) continue;
      unquote = unquoterFor(line);
      messages.push([]);
      continue;
    }
    const bare = unquote(line);
    const boundary = BOUNDARY.exec(bare)?.[1]?.toUpperCase();
    if (boundary === 'BEGIN') messages.push([]);
    else if (boundary === 'END') unquote = undefined;
    else messages.at(-1)?.push(bare);
  }
  if (unquote) throw malformed('The privacy-enhanced message is cut short: its END line is missing.');
  if (messages.length === 0) throw malformed(`The text has no line -----BEGIN ${LABEL}-----.`);
  return messages;
}

/** A line without a field name continues the one before, even where pasting has lost its indentation. */
export function readFields(lines: readonly string[]): Field[] {
  const fields: { name: string; value: string }[] = [];
  for (const line of lines) {
    const [start = '', name] = FIELD_START.exec(line) ?? [];
    const value = line.slice(start.length).replace(/\s/g, '');
    const last = fields.at(-1);
    if (name) fields.push({ name: name.toLowerCase(), value });
    else if (last) last.value += value;
    else if (value !== '') throw malformed(`The line ${quoted(line)} stands where Proc-Type should.`);
  }
  return fields;
}

/** RFC 1421 §4.3.2.4 */
export const base64Lines = (bytes: Buffer): string[] => bytes.toString('base64').match(/.{1,64}/g) ?? [];

/** A field whose last part is binary, folded as in RFC 1421's figures. */
export const foldedField = (start: string, bytes: Buffer): string[] => [
  start,
  ...base64Lines(bytes).map((line) => ` ${line}`),
];

/** Each character of a line stands for one byte, so that clear text keeps its encoding. */
export const encapsulate = (lines: readonly string[], lineEnd: string): Buffer =>
  Buffer.from([`-----BEGIN ${LABEL}-----`, ...lines, `-----END ${LABEL}-----`, ''].join(lineEnd), 'latin1');
