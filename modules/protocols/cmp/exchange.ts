import { Injectable } from '@nestjs/common';
import type { Reply } from '../../../src/dispatch/protocol.js';
import type { Origin } from '../../../src/enrollment/model.js';
import { Refusal } from '../../../src/enrollment/refusal.js';
import type { Asn1 } from '../../../src/pki/asn1.js';
import type { Certificate } from '../../../src/pki/certificate.js';
import type { BodyType, Envelope } from './message.js';
import type { Sender } from './protection.js';

export const PROTOCOL = 'cmp';

/** A message whose protection has been verified. */
export interface VerifiedMessage {
  readonly envelope: Envelope;
  readonly type: BodyType;
  readonly content: Asn1;
  readonly sender: Sender;
  readonly origin: Origin;
  /** The hash of its protected part. */
  readonly hash: Buffer;
  /** The client's, or one derived from the hash where it sent none (RFC 4210 §5.1.1). */
  readonly transactionId: Buffer;
}

/** What to say, before it gets its header and protection. */
export interface Answer extends Pick<Reply, 'status' | 'summary' | 'checkAfter' | 'isFinal'> {
  readonly type: BodyType;
  readonly content: Buffer;
  readonly generalInfo?: readonly Buffer[];
  /** The path of the certificates in the body. */
  readonly chain?: readonly Certificate[];
  /** The profile whose issuer answers, where it is not the sender's own. */
  readonly profile?: string;
  /** The hash of the transaction's first message, where the client may go on after this answer. */
  readonly opening?: Buffer;
}

type Handler = (message: VerifiedMessage) => Promise<Answer>;

/** The handlers of the request bodies, which add themselves. */
@Injectable()
export class BodyHandlers {
  private readonly handlers = new Map<BodyType, Handler>();

  add(types: readonly BodyType[], handler: Handler): void {
    for (const type of types) this.handlers.set(type, handler);
  }

  handle(message: VerifiedMessage): Promise<Answer> {
    const handler = this.handlers.get(message.type);
    if (!handler)
      throw new Refusal(
        'unsupported',
        `A message of the type ${message.type} is not a request that the gateway takes.`,
      );
    return handler(message);
  }
}

/** The members of a body that lists requests. */
export function requestsIn({ content, type }: VerifiedMessage, limit: number): readonly Asn1[] {
  const items = content.items(`${type} body`);
  if (items.length === 0) throw new Refusal('malformed', `The ${type} message holds no request.`);
  if (items.length > limit)
    throw new Refusal('limit-exceeded', `The message holds more than the limit of ${limit} requests.`);
  return items;
}
