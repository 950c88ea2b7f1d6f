// The parser's own conversion wraps long lines and sets paragraphs apart, and both break pasted PEM headers.

const MARKUP = /<(\/?)([a-z][\w:]{0,30})(?![\w:])[^<>]*>|<[!?][^<>]*>/gi;
const LINE_BREAKING = new Set(['p', 'div', 'pre', 'li', 'tr', 'blockquote', 'hr', 'h1', 'h2', 'h3', 'h4']);
const INVISIBLE = new Set(['style', 'script', 'title']);

/** Those that can stand for a character of a request. */
const ENTITIES = new Map(
  Object.entries({
    nbsp: '\u00a0',
    amp: '&',
    lt: '<',
    gt: '>',
    quot: '"',
    plus: '+',
    sol: '/',
    equals: '=',
    ndash: '\u2013',
    mdash: '\u2014',
  }),
);

function decodeEntities(text: string): string {
  return text.replace(
    /&(?:#(x[0-9a-f]{1,5}|\d{1,6})|([a-z]{2,6}));/gi,
    (entity, code?: string, name?: string) =>
      code ? String.fromCodePoint(Number(`0${code}`)) : (ENTITIES.get(name ?? '') ?? entity),
  );
}

/** Scripts put PEM between tags as it is, so a long run of lines is kept whether or not it is in `<pre>`. */
const isPreformatted = (text: string): boolean => text.trim().split('\n', 4).length > 3;

/** One line for each line that a reader sees, with ">" before what is quoted. */
export function htmlToText(html: string): string {
  const lines: string[] = [];
  let line = '';
  let quotes = 0;
  let isInvisible = false;
  const endLine = (): void => {
    lines.push((quotes > 0 ? '> ' : '') + line.replaceAll('\u00a0', ' ').trimEnd());
    line = '';
  };
  const addText = (text: string): void => {
    if (isInvisible || text === '') return;
    const collapse = (): string => text.replace(/[ \t\r\n]+/g, ' ').replace(/^ /, line === '' ? '' : ' ');
    const [first = '', ...others] = decodeEntities(isPreformatted(text) ? text : collapse()).split('\n');
    line += first;
    for (const next of others) {
      endLine();
      line = next;
    }
  };

  let position = 0;
  for (const { 0: markup, 1: closing, 2: name = '', index } of html.matchAll(MARKUP)) {
    addText(html.slice(position, index));
    position = index + markup.length;
    const tag = name.toLowerCase();
    if (INVISIBLE.has(tag)) isInvisible = !closing;
    if (tag === 'br' || (LINE_BREAKING.has(tag) && line !== '')) endLine();
    if (tag === 'blockquote') quotes = Math.max(0, quotes + (closing ? -1 : 1));
  }
  addText(html.slice(position));
  endLine();
  return lines.join('\n');
}
