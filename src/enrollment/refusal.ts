import { IssuerUnavailable } from '#issuers/issuer.js';
import { PkiError } from '#pki/errors.js';
import { printable, shortened } from '#pki/text.js';
import { isOutage } from '#store/errors.js';

/** Why something is refused. Each protocol maps these to its own codes in one exhaustive table. */
export type Reason =
  | 'malformed'
  | 'limit-exceeded'
  | 'unsupported'
  | 'unsupported-algorithm'
  | 'weak-key'
  | 'compromised-key'
  | 'authentication-failed'
  | 'untrusted-signer'
  | 'signer-revoked'
  | 'token-unusable'
  | 'not-authorized'
  | 'possession-missing'
  | 'possession-failed'
  | 'name-not-allowed'
  | 'extension-not-allowed'
  | 'validity-not-allowed'
  | 'unknown-profile'
  | 'unknown-certificate'
  | 'already-revoked'
  | 'already-confirmed'
  | 'unknown-transaction'
  | 'transaction-in-use'
  /** By an operator or an upstream CA. */
  | 'rejected'
  /** Withdrawn by its sender, or not decided in time. */
  | 'lapsed'
  /** Trying later may help. */
  | 'unavailable'
  | 'internal';

/** The one error that may reach a client. Its message tells the client's owner what to change. */
export class Refusal extends Error {
  constructor(
    readonly reason: Reason,
    message: string,
  ) {
    super(message);
  }
}

const LONGEST_MESSAGE = 800;

/** The message as it is stored. It may quote a request of any size, unless it holds an operator's words. */
export const briefMessage = ({ reason, message }: Refusal): string =>
  reason === 'rejected' ? printable(message) : shortened(printable(message), LONGEST_MESSAGE);

/** Undefined for a fault of the gateway itself. */
export function expectedRefusal(error: unknown): Refusal | undefined {
  if (error instanceof Refusal) return error;
  return error instanceof PkiError ? new Refusal(error.fault, error.message) : undefined;
}

/** Runs a check, and returns its refusal instead of throwing it. */
export function orRefusal<Result>(check: () => Result): Result | Refusal {
  try {
    return check();
  } catch (error) {
    const refusal = expectedRefusal(error);
    if (!refusal) throw error;
    return refusal;
  }
}

/** An unknown error reveals nothing. */
export function asRefusal(error: unknown): Refusal {
  const expected = expectedRefusal(error);
  if (expected) return expected;
  return error instanceof IssuerUnavailable || isOutage(error)
    ? new Refusal(
        'unavailable',
        'The gateway cannot serve requests at the moment. Send the same request again later.',
      )
    : new Refusal(
        'internal',
        'The gateway failed to handle the request. Its operator will find the cause in the log.',
      );
}
