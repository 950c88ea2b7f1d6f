import { Injectable } from '@nestjs/common';
import type { Reply } from '#dispatch/protocol.js';
import type { Origin } from '#enrollment/model.js';
import { Refusal } from '#enrollment/refusal.js';
import type { Asn1 } from '#pki/asn1/asn1.js';
import type { Certificate } from '#pki/x509/certificate.js';
import type { BodyType, Envelope } from '../format/message.js';
import type { CmpPart } from '../transaction/parts.js';
import type { Dialect } from '../verify/dialects.js';
import type { Sender } from '../verify/sender.js';

export const PROTOCOL = 'cmp';

/** A message whose protection has been verified. */
export interface VerifiedMessage {
  readonly envelope: Envelope;
  readonly type: BodyType;
  readonly content: Asn1;
  readonly sender: Sender;
  readonly origin: Origin;
  readonly dialect: Dialect;
  /** The hash of its protected part. */
  readonly hash: Buffer;
  /** The client's, or one derived from the hash where it sent none (RFC 4210 §5.1.1). */
  readonly transactionId: Buffer;
  /** The stored requests under that id, whoever made them. They are loaded once, and only if asked for. */
  readonly parts: () => Promise<readonly CmpPart[]>;
  /** How many messages stand around it. */
  readonly depth: number;
  /** It came as CRMF alone, and its header is made up. */
  readonly isBare?: boolean;
  /** The revocation passphrase for the certificates that it asks for. */
  readonly passphrase?: Buffer;
}

/** What to say, before it gets its header and protection. */
export interface Answer extends Pick<Reply, 'status' | 'summary' | 'checkAfter' | 'states' | 'isFinal'> {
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

/** A Reply is a finished message, which is passed on as it is. */
type Handler = (message: VerifiedMessage) => Promise<Answer | Reply>;

/** The handlers of the request bodies, which add themselves. */
@Injectable()
export class BodyHandlers {
  private readonly handlers = new Map<BodyType, Handler>();

  add(types: readonly BodyType[], handler: Handler): void {
    for (const type of types) this.handlers.set(type, handler);
  }

  for({ type, dialect }: VerifiedMessage): Handler {
    const handler = this.handlers.get(type);
    if (!handler) throw notARequest(type);
    if (dialect.lacks.includes(type)) {
      throw new Refusal(
        'unsupported',
        `CMP version ${dialect.pvno} has no ${type}. Confirm with conf, and send a request again to learn its outcome.`,
      );
    }
    return handler;
  }
}

export const notARequest = (type: BodyType): Refusal =>
  new Refusal('unsupported', `A message of the type ${type} is not a request that the gateway takes.`);

/** The members of a body that lists requests. */
export function requestsIn(
  { content, type }: Pick<VerifiedMessage, 'content' | 'type'>,
  limit: number,
): readonly Asn1[] {
  const items = content.items(`${type} body`);
  if (items.length === 0) throw new Refusal('malformed', `The ${type} message holds no request.`);
  if (items.length > limit)
    throw new Refusal('limit-exceeded', `The message holds more than the limit of ${limit} requests.`);
  return items;
}
