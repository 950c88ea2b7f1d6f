import { isOwnAddress } from '../format/addresses.js';
import type { MailHeaders } from '../format/mail-headers.js';
import { isOwnMessageId } from '../outgoing/letter.js';

/** A person gets it right by then. A responder that bears no mark would go on for ever. */
const MAX_ROUNDS = 3;

interface Circumstances {
  readonly sender: string | undefined;
  /** The mail holds neither a request nor a code. */
  readonly isEmpty: boolean;
  readonly ownAddress: string;
}

/** Why a mail gets no answer (RFC 3834 §2), for the log. Undefined where it gets one. */
export function reasonForSilence(
  headers: MailHeaders,
  { sender, isEmpty, ownAddress }: Circumstances,
): string | undefined {
  const { automatic, mayBeAutomatic, replyTo, references } = headers;
  if (automatic) return automatic;
  if (sender === '') return 'its empty envelope sender';
  if (replyTo && isOwnAddress(replyTo, ownAddress)) return "the gateway's own address as its sender";
  if (!isEmpty) return undefined;
  if (mayBeAutomatic) return 'a header that responders set';
  return references.filter(isOwnMessageId).length >= MAX_ROUNDS ? 'a thread that goes in circles' : undefined;
}
