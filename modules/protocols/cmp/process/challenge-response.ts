import { Injectable } from '@nestjs/common';
import { Challenges } from '#enrollment/issuance/challenges.js';
import { Refusal } from '#enrollment/refusal.js';
import { CertResponses } from '../answer/cert-responses.js';
import { answersChallenge } from '../answer/challenge.js';
import { Continuation } from '../transaction/continuation.js';
import type { PartOutcome } from '../transaction/parts.js';
import { BodyHandlers, type Answer, type VerifiedMessage } from './exchange.js';

/** popdecr (RFC 4210 §5.2.8.3) */
@Injectable()
export class ChallengeResponseHandler {
  constructor(
    handlers: BodyHandlers,
    private readonly continuation: Continuation,
    private readonly challenges: Challenges,
    private readonly responses: CertResponses,
  ) {
    handlers.add(['popdecr'], (message) => this.handle(message));
  }

  private async handle(message: VerifiedMessage): Promise<Answer> {
    const { parts, opening } = await this.continuation.require(message);
    // The key of a refused request is emptied, and its place among the answers stays.
    const challenged = parts.filter(({ state }) => state.challengeTo !== undefined);
    const responses = message.content
      .items('popdecr body')
      .map((item) => item.integerBytes('response to a challenge'));
    if (responses.length !== challenged.length || challenged.length === 0) {
      throw new Refusal(
        'malformed',
        `The popdecr must have one integer for each challenge, and this transaction has ${challenged.length}.`,
      );
    }
    const outcomes: PartOutcome[] = [];
    for (const part of parts) {
      const response = responses[challenged.indexOf(part)];
      const outcome = await (response
        ? this.challenges.answerKeyChallenge(part.requestId, (secret) => answersChallenge(response, secret))
        : part.outcome());
      outcomes.push({ state: part.state, outcome });
    }
    return this.responses.answer(message, outcomes, opening);
  }
}
