import { findElementEnd } from '#pki/asn1/framing.js';
import { attempt } from '#pki/errors.js';
import { readInput } from '#pki/files/input.js';
import { decodeText } from '#pki/text.js';

/** Windows sets the length of a file before it copies the content, which reads as zeros until then. */
const UNWRITTEN = Buffer.alloc(32);
/** Too little to tell what it will become. */
const FIRST_BYTES = 4;

/** Whether a message could be the first part of one, so that its writer may only be pausing. */
export function looksUnfinished(message: Buffer): boolean {
  if (message.length < FIRST_BYTES || message.subarray(-UNWRITTEN.length).equals(UNWRITTEN)) return true;
  const input = attempt(() => readInput(message));
  if (input?.kind === 'ber')
    return (attempt(() => findElementEnd(input.bytes)) ?? Infinity) > input.bytes.length;
  if (message[0] === 0x30 && (message[1] ?? 0) >= 0x80) return true;
  const text = decodeText(message);
  const lastBoundary = Math.max(text.lastIndexOf('-----BEGIN'), text.lastIndexOf('-----END'));
  if (lastBoundary === -1) return input === undefined && text.startsWith('----');
  return !/^-----END [^\r\n]{1,60}-----/.test(text.slice(lastBoundary));
}
