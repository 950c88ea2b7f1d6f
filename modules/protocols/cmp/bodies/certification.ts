import { Injectable } from '@nestjs/common';
import { Enrollment } from '../../../../src/enrollment/enrollment.js';
import { Refusal } from '../../../../src/enrollment/refusal.js';
import { errorAnswer } from '../answers.js';
import { CertResponses } from '../cert-responses.js';
import { BodyHandlers, type Answer, type VerifiedMessage } from '../exchange.js';
import type { PartOutcome } from '../parts.js';
import { RequestTranslator } from '../requests/translator.js';

/** ir, cr, p10cr, kur and ccr */
@Injectable()
export class CertificationHandler {
  constructor(
    handlers: BodyHandlers,
    private readonly translator: RequestTranslator,
    private readonly enrollment: Enrollment,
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
      parts.push({ state: request.protocolState, outcome });
    }
    return this.responses.answer(message, parts, message.hash);
  }
}
