import { HttpException } from '@nestjs/common';
import { expectedRefusal } from '#enrollment/refusal.js';
import { IssuerUnavailable } from '#issuers/issuer.js';
import { quoted } from '#pki/text.js';
import { NotFound } from '#runtime/not-found.js';
import { codeOf, messageOf, OperatorError } from '#runtime/operator-error.js';
import { isOutage } from '#store/errors.js';
import { LoginThrottled } from '../operators/sessions.js';

/** An HTTP status, and a sentence for the operator. */
export class Failure extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

/** For a profile or issuer that the path names. One that only a field names makes the input wrong, which is 422. */
export function notFound(kind: string, name: string): never {
  throw new NotFound(`There is no ${kind} ${quoted(name)}.`);
}

/** Undefined for a fault of the gateway, of which the caller learns nothing. */
export function asFailure(error: unknown): Failure | undefined {
  const message = messageOf(error);
  if (error instanceof Failure) return error;
  if (error instanceof LoginThrottled) return new Failure(429, message);
  if (error instanceof OperatorError) return new Failure(error instanceof NotFound ? 404 : 422, message);
  if (expectedRefusal(error)) return new Failure(400, message);
  if (error instanceof HttpException) {
    const status = error.getStatus();
    return status < 500
      ? new Failure(status, status === 404 ? 'There is nothing at this address.' : message)
      : undefined;
  }
  // Fastify's own, for a body that is too large, of another type, or not JSON.
  if (codeOf(error)?.startsWith('FST_ERR_CTP_'))
    return new Failure((error as { statusCode: number }).statusCode, message);
  if (error instanceof IssuerUnavailable) return new Failure(503, message);
  return isOutage(error) ? new Failure(503, 'The database cannot be reached. Try again later.') : undefined;
}
