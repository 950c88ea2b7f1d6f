import { printable } from '#pki/text.js';
import type { Failure } from '../format/status.js';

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

/** The server said no, under a protection that verified. */
export class ServerRefusal extends Error {
  readonly failures: readonly Failure[];

  constructor(status: StatusInfo) {
    super(describeStatus(status));
    this.failures = status.failures;
  }
}
