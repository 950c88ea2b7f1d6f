import { Asn1 } from '#pki/asn1/asn1.js';
import { limitExceeded, PkiError } from '#pki/errors.js';
import { readInput } from '#pki/files/input.js';
import type { Message } from './protocol.js';

export const tooLarge = (limit: number): PkiError =>
  limitExceeded(`The message is larger than the limit of ${limit} bytes.`);

/** Throws a PkiError for what is too large, or is no message in any encoding. */
export function readMessage(bytes: Buffer, limits: { messageSize: number; asn1Depth: number }): Message {
  if (bytes.length > limits.messageSize) throw tooLarge(limits.messageSize);
  const input = readInput(bytes);
  if (input.kind === 'text') return input;
  try {
    return { ...input, node: Asn1.parse(input.bytes, 'message', { maxDepth: limits.asn1Depth }) };
  } catch (error) {
    if (error instanceof PkiError) return { kind: 'broken', bytes: input.bytes, error };
    throw error;
  }
}
