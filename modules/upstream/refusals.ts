// What the failInfo of an upstream CA's refusal means (RFC 4210 §5.2.3).
import { NoAnswer } from '#dispatch/client/http.js';
import { ServerRefusal, type CmpServer } from '#modules/protocols/cmp/index.js';

type Failure = ServerRefusal['failures'][number];

export const hasFailure = (error: unknown, ...wanted: Failure[]): boolean =>
  error instanceof ServerRefusal && error.failures.some((failure) => wanted.includes(failure));

/** With transactionIdInUse the CA still holds an attempt whose answer was lost, and must drop that first. */
export const isTemporary = (error: unknown): boolean =>
  error instanceof NoAnswer || hasFailure(error, 'systemUnavail', 'transactionIdInUse');

export const refusesCredential = (error: unknown): boolean =>
  hasFailure(error, 'badMessageCheck', 'wrongIntegrity', 'signerNotTrusted');

/**
 * These failures do not say which certificate they mean. They count for the one in the message only where they
 * stand alone, and the gateway has shown no certificate of its own.
 */
export function saysOfCertificate(
  { credential, tlsIdentity }: CmpServer,
  error: unknown,
  failure: 'certRevoked' | 'badCertId',
): boolean {
  const standsAlone = error instanceof ServerRefusal && String(error.failures) === failure;
  return standsAlone && credential.kind === 'secret' && !tlsIdentity;
}
