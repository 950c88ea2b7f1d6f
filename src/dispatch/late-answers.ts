import { Injectable } from '@nestjs/common';
import { LATE_ANSWERS } from '#enrollment/issuance/stages.js';
import type { Arrival } from '#enrollment/model.js';
import { Outbox, Undeliverable } from '#store/outbox.js';
import { Dispatcher } from './dispatcher.js';
import { Registry } from './registry.js';

/**
 * A repeat of a message gets its present outcome. So the late answer to a message is the reply to
 * dispatching it again, and no protocol needs code for it.
 */
@Injectable()
export class LateAnswers {
  constructor(
    outbox: Outbox,
    private readonly dispatcher: Dispatcher,
    private readonly registry: Registry,
  ) {
    outbox.handle(LATE_ANSWERS, ({ requestId, arrival }) => this.answer(requestId, arrival), {
      atOnce: 32,
      perLane: 1,
    });
  }

  private async answer(requestId: string, arrival: Arrival): Promise<void> {
    const transport = this.registry.transports.find(({ name }) => name === arrival.transport);
    if (!transport?.deliver || !arrival.wayBack)
      throw new Undeliverable(`The transport ${arrival.transport} cannot send late answers.`);
    const reply = await this.dispatcher.dispatch(arrival.wayBack.message, { ...arrival, isReplay: true });
    // The status is that of the whole message, whose other requests may have fared better or worse.
    const isAnswered = reply.states?.some((state) => state.requestId === requestId);
    if (!isAnswered && (reply.status === 'unavailable' || reply.isIncomplete)) throw new Error(reply.summary);
    await transport.deliver(arrival.wayBack.address, reply, arrival);
  }
}
