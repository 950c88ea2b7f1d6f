// The message integrity check: a signature over the canonical text (RFC 1421 §4.3.2, RFC 1423 §4.2.1).
import type { DigestName } from '#pki/crypto/digest.js';
import { unsupportedAlgorithm } from '#pki/errors.js';
import { decodeText, quoted } from '#pki/text.js';
import { unstuff } from './encapsulation.js';

/** The first name is the one that is sent. RFC 1423 has those of MD2 and MD5, and MailTrusT programs the rest. */
const MIC_NAMES: readonly (readonly [DigestName, string, ...string[]])[] = [
  ['md2', 'RSA-MD2', 'MD2'],
  ['md5', 'RSA-MD5', 'MD5'],
  ['sha1', 'RSA-SHA1', 'SHA1', 'RSA-SHA-1', 'SHA-1'],
  ['ripemd160', 'RSA-RIPEMD160', 'RIPEMD160', 'RSA-RIPEMD-160', 'RIPEMD-160'],
];

const ADVICE = 'Use RSA with MD2, MD5, SHA-1 or RIPEMD-160.';

/** RFC 1421 §4.6.2.3 names the hash first, and the examples of RFC 1424 name it second. */
export function micDigestNamedBy(algorithms: readonly string[]): DigestName {
  const [first, second] = algorithms.map((name) => name.toUpperCase());
  const name = first === 'RSA' ? second : second === 'RSA' ? first : undefined;
  const known = MIC_NAMES.find(([, ...names]) => names.includes(name ?? ''));
  if (!known)
    throw unsupportedAlgorithm(`The MIC algorithm ${quoted(algorithms.join())} is not supported. ${ADVICE}`);
  return known[0];
}

export function micNameOf(digest: DigestName): string {
  const known = MIC_NAMES.find(([candidate]) => candidate === digest);
  if (!known) throw unsupportedAlgorithm(`A privacy-enhanced message cannot use ${digest}. ${ADVICE}`);
  return known[1];
}

export const canonicalText = (lines: readonly string[]): string =>
  lines.map((line) => `${line}\r\n`).join('');

const UPPER_HALF = decodeText(Buffer.from(Array.from({ length: 128 }, (_, index) => 128 + index)));

/** Undoes the decoding of a file that was not UTF-8, whichever code page it really had. */
function asSingleBytes(text: string): Buffer {
  const restore = (character: string): string =>
    UPPER_HALF.includes(character) ? String.fromCharCode(128 + UPPER_HALF.indexOf(character)) : '?';
  return Buffer.from(text.replace(/[\u0080-\uffff]/g, restore), 'latin1');
}

/** Each reading costs a hash, and MD2 is slow. */
const LONGEST_GUESSED = 16 * 1024;

/**
 * The bytes that the sender of a MIC-CLEAR text may have signed. Not every program stuffs dashes, some
 * pad lines with blanks, and although RFC 1421 demands ASCII, people write their own language.
 */
export function readingsOfClearText(lines: readonly string[]): Buffer[] {
  const asSpecified = canonicalText(lines.map(unstuff));
  if (asSpecified.length > LONGEST_GUESSED) return [Buffer.from(asSpecified)];
  const trimmed = lines.map((line) => unstuff(line).trimEnd());
  return [...new Set([asSpecified, canonicalText(lines), canonicalText(trimmed)])].flatMap((text) => {
    const utf8 = Buffer.from(text);
    return utf8.length === text.length ? [utf8] : [utf8, asSingleBytes(text)];
  });
}
