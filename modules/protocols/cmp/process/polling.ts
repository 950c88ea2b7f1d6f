import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import { summarize } from '#dispatch/protocol.js';
import type { Pending } from '#enrollment/model.js';
import { Refusal } from '#enrollment/refusal.js';
import * as der from '#pki/asn1/der.js';
import { CertResponses } from '../answer/cert-responses.js';
import { Continuation } from '../transaction/continuation.js';
import { hasId, outcomesOf, type CmpPart } from '../transaction/parts.js';
import { BodyHandlers, requestsIn, type Answer, type VerifiedMessage } from './exchange.js';

/** RFC 9810 §5.3.22 */
const WHOLE_RESPONSE = -1n;

/** A krp answers for all of its parts at once. */
const isMeant = (part: CmpPart, id: bigint): boolean =>
  id === WHOLE_RESPONSE || part.state.request === 'krr' || hasId(part, id);

const encodeWait = (id: bigint, { checkAfter, message }: Pending): Buffer =>
  der.sequence(der.integer(id), der.integer(checkAfter), der.sequence(der.utf8String(message)));

/** pollReq (RFC 4210 §5.3.22) */
@Injectable()
export class PollingHandler {
  constructor(
    handlers: BodyHandlers,
    private readonly continuation: Continuation,
    private readonly responses: CertResponses,
    private readonly settings: Settings,
  ) {
    handlers.add(['pollReq'], (message) => this.handle(message));
  }

  private async handle(message: VerifiedMessage): Promise<Answer> {
    const { parts, opening } = await this.continuation.require(message);
    const ids = requestsIn(message, this.settings.limits.requestsPerMessage).map((item) =>
      item.fields('poll request').next('certReqId').bigint('certReqId'),
    );
    if (!ids.every((id) => parts.some((part) => isMeant(part, id))))
      throw new Refusal('unknown-transaction', 'This transaction has no request with that certReqId.');
    const asked = await outcomesOf(parts.filter((part) => ids.some((id) => isMeant(part, id))));
    const waiting = asked.flatMap(({ state, outcome }) =>
      outcome.kind === 'pending' ? [{ state, outcome }] : [],
    );
    const [first] = waiting;
    const isWhole = ids.includes(WHOLE_RESPONSE) || first?.state.request === 'krr';
    if (!first || (!isWhole && waiting.length < asked.length))
      return this.responses.answer(message, asked, opening);

    const waitFor = (id: bigint): Pending =>
      (waiting.find(({ state }) => state.certReqId === String(id)) ?? first).outcome;
    return {
      type: 'pollRep',
      content: der.sequenceOf(ids.map((id) => encodeWait(id, waitFor(id)))),
      opening,
      profile: first.outcome.profile,
      ...summarize(waiting.map(({ outcome }) => outcome)),
    };
  }
}
