import type { Arrival, Outcome } from '#enrollment/model.js';
import type { Refusal } from '#enrollment/refusal.js';
import type { Asn1 } from '#pki/asn1/asn1.js';
import type { PkiError } from '#pki/errors.js';

/** A message out of its text encoding and armor, and parsed once. */
export type Message =
  | { readonly kind: 'ber'; readonly bytes: Buffer; readonly node: Asn1 }
  /** It begins like BER and does not parse. A protocol may still find enough in it to address its refusal. */
  | { readonly kind: 'broken'; readonly bytes: Buffer; readonly error: PkiError }
  | { readonly kind: 'text'; readonly text: string };

/** `pending` where any part waits; `unavailable` where the same message should be sent again later. */
export type ReplyStatus = 'done' | 'pending' | 'refused' | 'unavailable';

/** How a request stands, as a reply tells it. */
export interface RequestState {
  readonly requestId: string;
  readonly state: Outcome['kind'] | 'confirmed';
}

export interface Reply {
  readonly bytes: Buffer;
  readonly mediaType: string;
  /** Without the dot. */
  readonly fileExtension: string;
  readonly status: ReplyStatus;
  /** A few sentences for a person, free of secrets and of control characters. */
  readonly summary: string;
  /** The bytes are text that belongs in the body of a mail, not in an attachment. */
  readonly isText?: boolean;
  /** The protocol has nothing more to say: a transport that can signal the end may do that instead. */
  readonly isFinal?: boolean;
  /** An announcement of a revocation or a CRL. A transport that queues it never gives it up. */
  readonly carriesRevocation?: boolean;
  /** With `pending`: when to ask again, in seconds. */
  readonly checkAfter?: number;
  /** None in the answer to a retrieval. Mail goes by these to tell what a sender is owed. */
  readonly states?: readonly RequestState[];
  /** Whatever the status, some part of the message was told to try later. */
  readonly isIncomplete?: boolean;
  /** Where HTTP should say something other than 200. */
  readonly httpStatus?: number;
  /** Ties the messages of one transaction together in the log. */
  readonly transactionId?: string;
}

/** Decodes, verifies its own protection, translates to the canonical model, and encodes the outcome. */
export interface Protocol {
  readonly name: string;
  /** Its HTTP routes, in which `:profile` stands for a profile's name. */
  readonly paths: readonly string[];
  /** By shape alone. No two protocols may claim one message. */
  recognizes(message: Message): boolean;
  /** What this throws is audited and passed to `refuse`. */
  handle(message: Message, arrival: Arrival): Promise<Reply>;
  /** Encodes a refusal that is already audited, for a message that may be missing or of another protocol. */
  refuse(refusal: Refusal, arrival: Arrival, message?: Message): Promise<Reply>;
}

function sentenceFor(outcome: Outcome): string {
  switch (outcome.kind) {
    case 'issued':
      return `The certificate ${outcome.serial} is issued${outcome.confirmBy ? `, and must be confirmed by ${outcome.confirmBy.toISOString()}` : ''}.`;
    case 'revoked':
      return `The status of the certificate ${outcome.serial} is changed as requested.`;
    case 'challenged':
      return 'The answer holds a challenge, which the client must decrypt and return.';
    default:
      return outcome.message;
  }
}

/** The part of a reply that is the same in every protocol. */
export type Summary = Pick<Reply, 'status' | 'summary' | 'checkAfter' | 'states' | 'isIncomplete'>;

export function summarize(outcomes: readonly Outcome[]): Summary {
  const states = outcomes.flatMap(({ requestId, kind }) => (requestId ? [{ requestId, state: kind }] : []));
  const summary = [...new Set(outcomes.map(sentenceFor))].join(' ');
  const waits = outcomes.flatMap((outcome) => (outcome.kind === 'pending' ? [outcome.checkAfter] : []));
  const refusals = outcomes.filter((outcome) => outcome.kind === 'refused');
  const isIncomplete = refusals.some(({ reason }) => reason === 'unavailable');
  const common = { summary, states, isIncomplete };
  if (waits.length > 0) return { ...common, status: 'pending', checkAfter: Math.min(...waits) };
  if (refusals.length === 0 || refusals.length < outcomes.length) return { ...common, status: 'done' };
  return { ...common, status: isIncomplete ? 'unavailable' : 'refused' };
}

export function summarizeRefusal({ reason, message }: Refusal): Pick<Reply, 'status' | 'summary'> {
  return summarize([{ kind: 'refused', reason, message }]);
}

const HTTP_STATUSES: Partial<Record<Refusal['reason'], number>> = { unavailable: 503, internal: 500 };

/** For what no protocol can answer. */
export function plainRefusal(refusal: Refusal): Reply {
  return {
    ...summarizeRefusal(refusal),
    bytes: Buffer.from(`${refusal.message}\n`),
    mediaType: 'text/plain; charset=utf-8',
    fileExtension: 'txt',
    isText: true,
    httpStatus: HTTP_STATUSES[refusal.reason] ?? 400,
  };
}
