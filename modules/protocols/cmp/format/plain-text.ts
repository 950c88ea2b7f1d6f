import { isUtf8 } from 'node:buffer';
import { printable } from '#pki/text.js';

/** UTF-8 without control characters. */
export function isPlainText(bytes: Buffer): boolean {
  const text = bytes.toString();
  return isUtf8(bytes) && printable(text) === text;
}
