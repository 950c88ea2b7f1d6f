import { Injectable } from '@nestjs/common';
import { LATE_ANSWERS } from '#enrollment/issuance/stages.js';
import { Outbox, Undeliverable } from '#store/outbox.js';
import { Dispatcher } from './dispatcher.js';
import { Registry } from './registry.js';

/**
 * A repeat of a message gets its present outcome. So the late answer to a message is the reply to
 * dispatching it again, and no protocol needs code for it.
 */
@Injectable()
export class LateAnswers {
  constructor(outbox: Outbox, dispatcher: Dispatcher, registry: Registry) {
    outbox.handle(LATE_ANSWERS, async ({ arrival }) => {
      const transport = registry.transports.find(({ name }) => name === arrival.transport);
      if (!transport?.deliver || !arrival.wayBack)
        throw new Undeliverable(`The transport ${arrival.transport} cannot send late answers.`);
      const reply = await dispatcher.dispatch(arrival.wayBack.message, { ...arrival, isReplay: true });
      if (reply.status === 'unavailable') throw new Error(reply.summary);
      await transport.deliver(arrival.wayBack.address, reply, arrival);
    });
  }
}
