import { Injectable } from '@nestjs/common';
import { Authenticator } from '#enrollment/credentials/authenticator.js';
import type { Arrival } from '#enrollment/model.js';
import { asRefusal, Refusal } from '#enrollment/refusal.js';
import { Clock } from '#runtime/clock.js';
import { Dispatcher } from '../dispatcher.js';
import type { Protocol, Reply } from '../protocol.js';
import {
  DRAFT_VERSION,
  encodeError,
  encodeFrame,
  encodePollReply,
  ErrorCode,
  FrameType,
  framingOf,
  readFrame,
  type Frame,
  type Framing,
} from './frames.js';
import { PollReferences } from './poll-references.js';

/** Seconds, where a reply names none. */
const CHECK_AFTER = 60;
const UNKNOWN_REFERENCE = 'This polling reference is unknown or finished with. Send the request again.';

class FrameRefusal extends Refusal {
  constructor(
    readonly code: number,
    readonly data: Buffer,
    message: string,
  ) {
    super('malformed', message);
  }
}

/** A refusal in the terms of the message's own protocol is a response. Only a bare sentence is an error frame. */
function encodeOutcome(framing: Framing, { isFinal, isText, status, summary, bytes }: Reply): Buffer {
  if (isText && status === 'refused') return encodeError(framing, ErrorCode.client, summary);
  if (isText && status === 'unavailable') return encodeError(framing, ErrorCode.server, summary);
  return isFinal
    ? encodeFrame(framing, FrameType.finished, Buffer.of(0))
    : encodeFrame(framing, FrameType.response, bytes);
}

/** One frame in and one frame out, on a socket or inside HTTP. */
@Injectable()
export class FramedExchange {
  constructor(
    private readonly dispatcher: Dispatcher,
    private readonly references: PollReferences,
    private readonly authenticator: Authenticator,
    private readonly clock: Clock,
  ) {}

  /** Never throws. */
  async answer(bytes: Buffer, arrival: Arrival, expected?: Protocol): Promise<Buffer> {
    const framing = framingOf(bytes);
    try {
      if ((framing.version ?? 0) > DRAFT_VERSION) {
        const problem = `The highest framing version known here is ${DRAFT_VERSION}.`;
        throw new FrameRefusal(ErrorCode.version, Buffer.of(DRAFT_VERSION), problem);
      }
      const frame = readFrame(bytes);
      if (frame.type === FrameType.request) return await this.request(frame, arrival, expected);
      if (frame.type === FrameType.pollRequest) return await this.poll(frame, arrival);
      const problem = `A frame of the type ${frame.type} is no request.`;
      throw new FrameRefusal(ErrorCode.messageType, Buffer.of(frame.type), problem);
    } catch (error) {
      return this.refuse(framing, error, arrival);
    }
  }

  async refuse(framing: Framing, error: unknown, arrival: Arrival): Promise<Buffer> {
    const { summary } = await this.dispatcher.refuse(error, arrival);
    if (error instanceof FrameRefusal) return encodeError(framing, error.code, summary, error.data);
    const isOurs = ['unavailable', 'internal'].includes(asRefusal(error).reason);
    return encodeError(framing, isOurs ? ErrorCode.server : ErrorCode.client, summary);
  }

  private async request(frame: Frame, arrival: Arrival, expected?: Protocol): Promise<Buffer> {
    const reply = await this.dispatcher.dispatch(frame.value, arrival, expected);
    const reference =
      reply.status === 'pending'
        ? await this.references.open({ message: frame.value, profile: arrival.profile }, arrival.peer)
        : undefined;
    return reference === undefined ? encodeOutcome(frame, reply) : this.pollReply(frame, reference, reply);
  }

  /** The answer to a poll is the reply to dispatching the stored message again. */
  private async poll(frame: Frame, arrival: Arrival): Promise<Buffer> {
    if (frame.value.length !== 4) throw new Refusal('malformed', 'A polling reference has 4 bytes.');
    const reference = frame.value.readUInt32BE(0);
    // A reference is short, so a wrong one counts as a failed authentication.
    const { message, profile } = await this.authenticator
      .guard(arrival, UNKNOWN_REFERENCE, () => this.references.find(reference))
      .catch((error: unknown) => {
        if (asRefusal(error).reason !== 'authentication-failed') throw error;
        throw new FrameRefusal(ErrorCode.pollReference, frame.value, UNKNOWN_REFERENCE);
      });
    const reply = await this.dispatcher.dispatch(message, { ...arrival, profile, isReplay: true });
    if (reply.status === 'pending' || reply.status === 'unavailable')
      return this.pollReply(frame, reference, reply);
    await this.references.close(reference);
    return encodeOutcome(frame, reply);
  }

  private pollReply(framing: Framing, reference: number, { checkAfter = CHECK_AFTER }: Reply): Buffer {
    return encodePollReply(framing, reference, checkAfter, this.clock.now());
  }
}
