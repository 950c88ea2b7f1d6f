import { NoAnswer } from '#dispatch/client/http.js';
import { printable } from '#pki/text.js';
import { Status, type Failure } from '../format/status.js';

const MAX_TEXT_LENGTH = 1000;

export interface StatusInfo {
  readonly status: number;
  readonly text: string;
  readonly failures: readonly Failure[];
}

/** The server's words, made safe to print. */
export function describeStatus({ text, failures }: StatusInfo): string {
  const bits = failures.length > 0 ? ` (${failures.join(', ')})` : '';
  return (printable(text.slice(0, MAX_TEXT_LENGTH)) || 'It gave no reason.') + bits;
}

/** An answer that says no, and that anyone may have written. */
export class ClaimedRefusal extends NoAnswer {
  /** An error message may also say to wait. */
  readonly isRejection: boolean;

  constructor(problem: string, { text, ...status }: StatusInfo) {
    const claim = describeStatus({
      ...status,
      text: text && JSON.stringify(text.slice(0, MAX_TEXT_LENGTH / 2)),
    });
    super(`The answer is not believed: ${problem}. It claims this error: ${claim}`);
    this.isRejection = status.status === Status.rejection;
  }
}

/** The server said no, under a protection that verified, or over TLS where the operator takes that for enough. */
export class ServerRefusal extends Error {
  readonly failures: readonly Failure[];

  constructor(status: StatusInfo) {
    super(describeStatus(status));
    this.failures = status.failures;
  }
}
