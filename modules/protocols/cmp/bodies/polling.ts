import { Injectable } from '@nestjs/common';
import { Settings } from '../../../../src/config/settings.js';
import { summarize } from '../../../../src/dispatch/protocol.js';
import { Refusal } from '../../../../src/enrollment/refusal.js';
import * as der from '../../../../src/pki/der.js';
import { CertResponses, type PartOutcome } from '../cert-responses.js';
import { Continuation, hasId } from '../continuation.js';
import { BodyHandlers, requestsIn, type Answer, type VerifiedMessage } from '../exchange.js';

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
    const asked: PartOutcome[] = [];
    const waits: Buffer[] = [];
    for (const item of requestsIn(message, this.settings.limits.requestsPerMessage)) {
      const id = item.fields('poll request').next('certReqId').bigint('certReqId');
      const part = parts.find((candidate) => hasId(candidate, id));
      if (!part)
        throw new Refusal('unknown-transaction', 'This transaction has no request with that certReqId.');
      const outcome = await part.outcome();
      asked.push({ state: part.state, outcome });
      if (outcome.kind === 'pending')
        waits.push(
          der.sequence(
            der.integer(id),
            der.integer(outcome.checkAfter),
            der.sequence(der.utf8String(outcome.message)),
          ),
        );
    }
    if (waits.length < asked.length) return this.responses.answer(message, asked, opening);
    return {
      type: 'pollRep',
      content: der.sequenceOf(waits),
      opening,
      profile: parts[0]?.profile,
      ...summarize(asked.map(({ outcome }) => outcome)),
    };
  }
}
