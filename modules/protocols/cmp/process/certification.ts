import { Injectable } from '@nestjs/common';
import { Enrollment } from '#enrollment/enrollment.js';
import { Refusal } from '#enrollment/refusal.js';
import { Transactions } from '#enrollment/transactions.js';
import { errorAnswer } from '../answer/answers.js';
import { CertResponses } from '../answer/cert-responses.js';
import type { PartOutcome, PartState } from '../transaction/parts.js';
import { RequestTranslator } from '../translate/translator.js';
import { BodyHandlers, type Answer, type VerifiedMessage } from './exchange.js';

/** ir, cr, p10cr, kur and ccr */
@Injectable()
export class CertificationHandler {
  constructor(
    handlers: BodyHandlers,
    private readonly translator: RequestTranslator,
    private readonly enrollment: Enrollment,
    private readonly transactions: Transactions,
    private readonly responses: CertResponses,
  ) {
    handlers.add(['ir', 'cr', 'p10cr', 'kur', 'ccr'], (message) => this.handle(message));
  }

  private async handle(message: VerifiedMessage): Promise<Answer> {
    const parts: PartOutcome[] = [];
    // One after another, so that a token's last use goes to the first request.
    for (const [position, request] of (await this.translator.translate(message)).entries()) {
      const outcome = await this.enrollment.enroll(request, position);
      // RFC 4210 §5.1.1 wants an error message for this.
      if (outcome.kind === 'refused' && outcome.reason === 'transaction-in-use')
        return errorAnswer(new Refusal(outcome.reason, outcome.message), message.dialect);
      // A repeat may come to another profile's address. What first left encrypted must do so again.
      const stored =
        request.publish === false && outcome.kind === 'issued'
          ? await this.transactions.findRequest(outcome.requestId)
          : undefined;
      parts.push({
        state: (stored?.protocolState as PartState | undefined) ?? request.protocolState,
        outcome,
      });
    }
    return this.responses.answer(message, parts, message.hash);
  }
}
