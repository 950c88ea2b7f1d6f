// These hold no text that a requester chose, since that may be a stranger who wants the code.
import type { MailboxChallenge } from '#enrollment/issuance/challenges.js';
import type { RequestRow } from '#store/entities/requests.js';
import type { Letter } from '../outgoing/letter.js';
import { confirmationSubject } from './confirmation.js';

export type ChallengedRequest = Pick<RequestRow, 'id' | 'details' | 'createdAt'> & MailboxChallenge;

const DANGER =
  'with the certificate, its holder could sign mail in your name and have mail to you encrypted for them.';

export function codeLetter({ id, details, createdAt, address, code }: ChallengedRequest): Letter {
  return {
    to: address,
    kind: 'code',
    subject: confirmationSubject(id),
    paragraphs: [
      `At ${createdAt.toISOString()} someone asked for a certificate for your address ${address}. Its key (${details.key ?? ''}) has this SHA-256 fingerprint:`,
      `  ${details.keyFingerprint ?? ''}`,
      `If that was not you, do nothing, and give the code to nobody: ${DANGER}`,
      `If it was you, reply within a day, keep the subject, and write at the top of your reply the code for request ${id}:`,
      `  ${code}`,
    ],
  };
}

/** The letter's id stands above all codes, and a request's id just before each, so that a quotation is known as one. */
export function codesLetter(letterId: string, to: string, requests: readonly ChallengedRequest[]): Letter {
  return {
    to,
    kind: 'code',
    subject: confirmationSubject(letterId),
    paragraphs: [
      `This mail, ${letterId}, lists further requests for a certificate for your address ${to}. Anyone may have made them.`,
      `Look for the SHA-256 fingerprint of your own key. Give no other code to anybody: ${DANGER}`,
      'To confirm a request, reply within a day of its time, keep the subject, and write its code alone at the top of your reply.',
      ...requests.map(
        ({ id, details, createdAt, code }) =>
          `  At ${createdAt.toISOString()}, for the key (${details.key ?? ''})\n  ${details.keyFingerprint ?? ''}\n  the code for request ${id}:\n  ${code}`,
      ),
    ],
  };
}
