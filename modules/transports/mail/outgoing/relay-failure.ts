import type { NodemailerError } from 'nodemailer';
import { messageOf } from '#runtime/operator-error.js';
import { Undeliverable } from '#store/outbox.js';
import { isInternational } from '../format/addresses.js';

/**
 * The enhanced status codes (RFC 3463 §3.2, RFC 7505 §4.1, RFC 6531 §3.5) that can only mean the recipient's
 * address: unknown, in an unknown domain, malformed, ambiguous, moved, without a server, or not ASCII.
 *
 * Neither the command nor the reply code tells. Postfix refuses the client (554 5.7.1) and the sender
 * (550 5.1.0) at RCPT. Exchange refuses DATA when the sender's own mailbox is full (554 5.2.2) or has
 * reached its daily limit (554 5.2.0), and Gmail uses 550 5.2.1 for a recipient who gets mail too fast.
 */
const BAD_RECIPIENT = /^5\d\d[ -]5\.(1\.([12346]|10)|6\.7)(?!\S)/;

/** What to throw to the queue. In doubt the mail is kept. */
export function relayFailure(error: NodemailerError, host: string, to: string): Error {
  const { command, response = '', responseCode = 0 } = error;
  const hint =
    responseCode >= 500 && isInternational(to)
      ? ' (an address that is not ASCII needs a relay with SMTPUTF8)'
      : '';
  const cause = messageOf(error) + hint;
  return command === 'RCPT TO' && BAD_RECIPIENT.test(response)
    ? new Undeliverable(`The relay ${host} refuses the recipient's address: ${cause}`)
    : new Error(`The relay ${host} did not take the mail: ${cause}`);
}
