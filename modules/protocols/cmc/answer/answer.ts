import { summarize, type RequestState, type Summary } from '#dispatch/protocol.js';
import type { Issued, Outcome } from '#enrollment/model.js';
import type { Refusal } from '#enrollment/refusal.js';
import { later, SECOND } from '#runtime/clock.js';
import type { ControlName } from '../format/identifiers.js';
import type { StatusInfo } from '../format/status.js';
import { CmcFailure, FAILURES_BY_REASON } from './failure.js';

export interface ResponseControl {
  readonly name: ControlName;
  readonly value: Buffer;
}

function statusOf(outcome: Outcome, now: Date): Omit<StatusInfo, 'parts' | 'text'> {
  switch (outcome.kind) {
    case 'issued':
      return { status: outcome.confirmBy ? 'confirmRequired' : 'success' };
    case 'revoked':
      return { status: 'success' };
    case 'pending': {
      const pending = {
        token: Buffer.from(outcome.requestId),
        time: later(now, outcome.checkAfter * SECOND),
      };
      return { status: 'pending', pending };
    }
    case 'challenged':
      return { status: 'failed', failInfo: 'popRequired' }; // RFC 2797 §5.7
    case 'refused':
      return { status: 'failed', failInfo: FAILURES_BY_REASON[outcome.reason] };
  }
}

/** Collects what goes into the response to one PKIData. */
export class Answer {
  readonly statuses: StatusInfo[] = [];
  readonly controls: ResponseControl[] = [];
  readonly nested: { readonly id: number; readonly answer: Answer }[] = [];
  readonly issued: Issued[] = [];
  readonly certificates: Buffer[] = [];
  readonly crls: Buffer[] = [];
  /** The first of these that exists decides who signs. */
  readonly profiles: (string | undefined)[] = [];
  /** Set where the client expects nothing but certificates and CRLs, if all goes well. */
  prefersSimple = false;
  /** Windows gets only the status that its own CAs send. */
  sendsStatusV2 = true;
  /** The password under which the client can check the trust anchor. */
  password: Buffer | undefined;
  /** Of the requests whose certificates the client has accepted or rejected. */
  readonly confirmations: RequestState[] = [];
  private readonly outcomes: Outcome[] = [];
  private readonly successes: string[] = [];

  constructor(private readonly now: Date) {}

  report(id: number, outcome: Outcome): void {
    this.outcomes.push(outcome);
    this.statuses.push({ ...statusOf(outcome, this.now), parts: [[id]], text: summarize([outcome]).summary });
    if (outcome.kind === 'issued') this.issued.push(outcome);
    if ('profile' in outcome) this.profiles.unshift(outcome.profile);
  }

  succeed(id: number, text: string): void {
    this.successes.push(text);
    this.statuses.push({ status: 'success', parts: [[id]], text });
  }

  fail(id: number, refusal: Refusal): void {
    const { reason, message } = refusal;
    const { parts = [id], failInfo, status } = refusal instanceof CmcFailure ? refusal.details : {};
    this.outcomes.push({ kind: 'refused', reason, message });
    this.statuses.push({
      status: status ?? 'failed',
      failInfo: status ? undefined : (failInfo ?? FAILURES_BY_REASON[reason]),
      parts: parts.map((part) => [part]),
      text: message,
    });
  }

  /** The statuses of a batch stay in the nested responses (RFC 5272 §6.17). Others show here too. */
  enclose(id: number, answer: Answer, isBatched: boolean): void {
    this.nested.push({ id, answer });
    this.outcomes.push(...answer.outcomes);
    this.successes.push(...answer.successes);
    this.confirmations.push(...answer.confirmations);
    this.issued.push(...answer.issued);
    this.certificates.push(...answer.certificates);
    this.crls.push(...answer.crls);
    if (isBatched) return;
    for (const status of answer.statuses)
      this.statuses.push({ ...status, parts: status.parts.map((path) => [id, ...path].filter(Boolean)) });
  }

  /** RFC 2797 §4.4 */
  get isSimple(): boolean {
    return (
      this.prefersSimple &&
      this.controls.length === 0 &&
      this.statuses.every(({ status }) => status === 'success')
    );
  }

  summary(): Summary {
    const ofOutcomes = summarize(this.outcomes);
    const status = ofOutcomes.status === 'refused' && this.successes.length > 0 ? 'done' : ofOutcomes.status;
    return {
      ...ofOutcomes,
      status,
      states: [...(ofOutcomes.states ?? []), ...this.confirmations],
      summary: [ofOutcomes.summary, ...new Set(this.successes)].join(' ').trim(),
    };
  }
}
