import * as der from '../asn1/der.js';
import { Tag } from '../asn1/tags.js';
import { malformed } from '../errors.js';
import { quoted } from '../text.js';
import { findAttributeType } from './name-attributes.js';
import { decodeName, EMPTY_NAME, type Name } from './name.js';

/** An escaped character, `=` with a value in quotes, or any other character. */
const TOKEN = /\\.|=\s*"(?:\\.|[^"\\])*"|./gsu;

/** Splits at separators that are neither escaped nor inside quotes. */
function split(text: string, separators: string): string[] {
  const parts = [''];
  for (const [token] of text.matchAll(TOKEN)) {
    parts.push(separators.includes(token) ? '' : `${parts.pop() ?? ''}${token}`);
  }
  return parts;
}

/** RFC 4514 §3, and the quotes of RFC 1779 that Windows and Java still write. */
function unescapeValue(raw: string): Buffer {
  const tokens = raw.match(/\\?./gsu) ?? [];
  const isContent = (token: string): boolean => !/^[ \t\r\n]$/.test(token);
  const trimmed = tokens.slice(tokens.findIndex(isContent), tokens.findLastIndex(isContent) + 1).join('');
  const value = /^"(.*)"$/s.exec(trimmed)?.[1] ?? trimmed;
  return Buffer.concat(
    [...value.matchAll(/\\([0-9a-f]{2})|\\?(.)/gisu)].map(([, hex, character = '']) =>
      hex ? Buffer.from(hex, 'hex') : Buffer.from(character),
    ),
  );
}

/** RFC 5280 §4.1.2.4 allows either, and clients of X.509 v1 do not know UTF8String. */
function encodeString(text: Buffer, tag: number | undefined): Buffer {
  const isPrintable = /^[A-Za-z0-9 '()+,./:=?-]*$/.test(text.toString());
  return der.element(tag ?? (isPrintable ? Tag.printableString : Tag.utf8String), [text]);
}

function encodeAttribute(text: string): Buffer {
  const equals = text.indexOf('=');
  if (equals < 0) {
    throw malformed(
      `${quoted(text.trim())} is no part of a name. Write TYPE=value, as in CN=printer,O=Example.`,
    );
  }
  const [label, value] = [text.slice(0, equals).trim(), text.slice(equals + 1)];
  const type = findAttributeType(label);
  if (!type) throw malformed(`${quoted(label)} is no known name attribute. Use CN, O, OU, C, DC… or an OID.`);
  const hex = /^ *#((?:[0-9a-f]{2})+) *$/i.exec(value)?.[1];
  const encoded = hex ? Buffer.from(hex, 'hex') : encodeString(unescapeValue(value), type.tag);
  return der.sequence(der.oid(type.oid), encoded);
}

/** Reads `CN=printer,O=Example` (RFC 4514) or the same name as OpenSSL takes it, `/O=Example/CN=printer`. */
export function parseName(input: string): Name {
  const text = input.trimStart();
  if (text === '') return EMPTY_NAME;
  const parts = text.startsWith('/') ? split(text, '/').filter(Boolean) : split(text, ',;').reverse();
  return decodeName(der.sequenceOf(parts.map((part) => der.setOf(split(part, '+').map(encodeAttribute)))));
}
