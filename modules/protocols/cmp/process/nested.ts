import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import type { Reply, ReplyStatus, Summary } from '#dispatch/protocol.js';
import { RefusalLog } from '#enrollment/refusal-log.js';
import { Refusal } from '#enrollment/refusal.js';
import * as der from '#pki/asn1/der.js';
import { Tag } from '#pki/asn1/tags.js';
import { readEnvelope, type Envelope } from '../format/message.js';
import { Pipeline } from '../pipeline.js';
import { BodyHandlers, requestsIn, type Answer, type VerifiedMessage } from './exchange.js';

/** Sending the whole batch again is harmless, so that is what a transport should be told to do if any part needs it. */
const PRECEDENCE: readonly ReplyStatus[] = ['unavailable', 'pending', 'done'];

function summarizeBatch(replies: readonly Reply[]): Summary {
  const waits = replies.flatMap(({ checkAfter }) => checkAfter ?? []);
  return {
    status: PRECEDENCE.find((status) => replies.some((reply) => reply.status === status)) ?? 'refused',
    summary: [...new Set(replies.map(({ summary }) => summary))].join(' '),
    checkAfter: waits.length > 0 ? Math.min(...waits) : undefined,
    states: replies.flatMap(({ states = [] }) => states),
  };
}

/** nested (RFC 4210 §5.1.3.4). Each message inside is verified and answered by itself. */
@Injectable()
export class NestedHandler {
  constructor(
    handlers: BodyHandlers,
    private readonly pipeline: Pipeline,
    private readonly refusalLog: RefusalLog,
    private readonly settings: Settings,
  ) {
    handlers.add(['nested'], (message) => this.handle(message));
  }

  private async handle(message: VerifiedMessage): Promise<Answer | Reply> {
    const envelopes = this.unwrap(message);
    const replies: Reply[] = [];
    for (const envelope of envelopes) replies.push(await this.answer(envelope, message));

    const [only, second] = replies;
    // An RA that only adds its protection stays in its client's transaction, and passes the answer on as it is.
    if (only && !second && envelopes[0]?.header.transactionId?.equals(message.transactionId)) return only;
    const content =
      only && !message.dialect.nestsMany ? only.bytes : der.sequenceOf(replies.map(({ bytes }) => bytes));
    return { type: 'nested', content, ...summarizeBatch(replies) };
  }

  private unwrap(message: VerifiedMessage): Envelope[] {
    const { sender, content, dialect, depth } = message;
    const { wrappingLayers, requestsPerMessage } = this.settings.limits;
    if (sender.requester.kind !== 'ra')
      throw new Refusal(
        'not-authorized',
        'Only an RA may send nested messages. Send each message by itself.',
      );
    if (depth >= wrappingLayers)
      throw new Refusal(
        'limit-exceeded',
        `The message is nested deeper than the limit of ${wrappingLayers} layers.`,
      );
    const isOneMessage = content.children[0]?.children[0]?.tag === Tag.integer;
    if (isOneMessage) return [readEnvelope(content)];
    if (!dialect.nestsMany && content.children.length > 1)
      throw new Refusal(
        'malformed',
        `In CMP version ${dialect.pvno} a nested message holds exactly one message.`,
      );
    return requestsIn(message, requestsPerMessage).map(readEnvelope);
  }

  private async answer(envelope: Envelope, within: VerifiedMessage): Promise<Reply> {
    const { origin, sender } = within;
    try {
      return await this.pipeline.run(envelope, origin, { within });
    } catch (error) {
      return this.pipeline.refuse(
        await this.refusalLog.record(error, origin, sender.requester),
        origin,
        envelope.header,
      );
    }
  }
}
