import { issuedAmong, refusedByGateway } from '#dispatch/client/answers.js';
import type { Client, ClientRequest, Peer, Step } from '#dispatch/client/client.js';
import { attempt } from '#pki/errors.js';
import { decodeText } from '#pki/text.js';
import { OperatorError } from '#runtime/operator-error.js';
import { buildPemRequest } from './format/message-builder.js';
import { readPemMessages } from './format/message.js';

function build({ subject, names, signer, secret }: ClientRequest): Promise<Buffer> {
  if (secret || names.length > 0)
    throw new OperatorError('A PEM request can carry neither --secret nor --san.');
  return buildPemRequest({ subject, signer });
}

/** RFC 1424 has no message for anything but success, so notices and refusals are plain text. */
async function enroll(asked: ClientRequest, peer: Peer): Promise<Step> {
  const text = decodeText(await peer.carry(await build(asked), 'text/plain'));
  const reply = attempt(() => readPemMessages(text))?.find((message) => message.kind === 'signed');
  if (reply) return issuedAmong([reply.originator, ...reply.issuerCertificates], asked, peer);
  if (!/\bwaits\b/.test(text)) throw refusedByGateway(text.trim());
  return { kind: 'pending', text: text.trim(), askAgain: () => enroll(asked, peer) };
}

/** RSA with SHA-1 is the best that a privacy-enhanced message can name. */
export const pemClient: Client = { format: 'pem', newKey: 'rsa-2048', digest: 'sha1', build, enroll };
