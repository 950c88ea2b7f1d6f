import { isUtf8 } from 'node:buffer';

function encodingOf(bytes: Buffer): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  // Without a mark, UTF-16 shows in the zero half of its ASCII characters.
  if (bytes[0] !== 0 && bytes[1] === 0 && bytes[3] === 0) return 'utf-16le';
  if (bytes[0] === 0 && bytes[1] !== 0 && bytes[2] === 0) return 'utf-16be';
  return isUtf8(bytes) ? 'utf-8' : 'windows-1252';
}

/** Decodes a text file as editors save it: UTF-8 or UTF-16, marked or not, or else Windows-1252. */
export function decodeText(bytes: Buffer): string {
  const encoding = encodingOf(bytes);
  // Streaming avoids a shortcut in Node 20 that reads Windows-1252 as Latin-1.
  const text = new TextDecoder(encoding).decode(bytes, { stream: encoding === 'windows-1252' });
  return text.replace(/^\ufeff+/, '');
}

const PLAIN_ASCII = /^[ -~]*$/;
const UNPRINTABLE = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

/** Of some two thousand characters at most. A name may hold a million of them. */
const escapes = new Map<string, string>();

function escaped(character: string): string {
  let escape = escapes.get(character);
  if (escape === undefined) {
    escape = Buffer.from(character).toString('hex').toUpperCase().replace(/../g, '\\$&');
    escapes.set(character, escape);
  }
  return escape;
}

/** Escapes what could break a line, steer a terminal or reorder text, in the manner of RFC 4514 §2.4. */
export function printable(text: string): string {
  return PLAIN_ASCII.test(text) ? text : text.replace(UNPRINTABLE, escaped);
}

/** A client's text, made fit to quote in a sentence. */
export function quoted(text: string): string {
  return `"${printable(text.length > 200 ? `${text.slice(0, 200)}…` : text)}"`;
}

/** At most so many bytes of UTF-8. The middle is left out, since a sentence ends in its advice and a name in its domain. */
export function shortened(text: string, size: number): string {
  if (Buffer.byteLength(text) <= size) return text;
  const half = Math.floor((size - Buffer.byteLength('…')) / 2);
  const start = Buffer.from(text.slice(0, half)).subarray(0, half).toString();
  const end = Buffer.from(text.slice(-half)).subarray(-half).toString();
  // A character that was cut decodes as up to three replacement characters.
  return `${start.replace(/\ufffd$/, '')}…${end.replace(/^\ufffd{1,3}/, '')}`;
}
