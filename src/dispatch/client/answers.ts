// What a client makes of an answer, in any format.
import { sameKey } from '#pki/crypto/public-key.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { OperatorError } from '#runtime/operator-error.js';
import type { ClientRequest, Peer, Step } from './client.js';
import { checkIssued } from './trust.js';

export const refusedByGateway = (text: string): Error =>
  new OperatorError(`The gateway refused the request: ${text}`);
export const notBelieved = (problem: string): Error =>
  new OperatorError(`The answer is not believed: ${problem}.`);

export function issuedAmong(
  enclosed: readonly Certificate[],
  { signer }: ClientRequest,
  { trusted }: Peer,
): Step {
  const certificate = enclosed.find(({ publicKey }) => sameKey(publicKey, signer.publicKey));
  if (!certificate) throw notBelieved('it holds no certificate for the key');
  const verdict = checkIssued(certificate, signer.publicKey, enclosed, trusted, new Date());
  if ('problem' in verdict)
    throw new OperatorError(`The certificate is not accepted, since ${verdict.problem}.`);
  return { kind: 'issued', certificate };
}
