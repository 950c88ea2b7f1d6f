import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import type { Carrier } from '#dispatch/client/client.js';
import { transfer } from '#dispatch/client/http.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { SECOND } from '#runtime/clock.js';
import { messageOf, OperatorError } from '#runtime/operator-error.js';

const TIMEOUT = 15 * SECOND;

function overSocket({ hostname, port, host }: URL): Carrier {
  return (message) => {
    const signal = AbortSignal.timeout(TIMEOUT);
    const socket = connect({ host: hostname.replace(/^\[|\]$/g, ''), port: Number(port), signal });
    return buffer(socket.end(message)).catch((error: unknown) => {
      throw new OperatorError(`No answer from ${host}: ${messageOf(error)}.`);
    });
  };
}

export function carrierFor(
  address: string,
  trusted: readonly Certificate[],
  tlsTrusted?: readonly Certificate[],
): Carrier {
  const url = URL.canParse(address) ? new URL(address) : undefined;
  if (url?.protocol === 'tcp:' && url.port) return overSocket(url);
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:')
    throw new OperatorError('--url must be http://…, https://… or tcp://HOST:PORT.');
  if (url.pathname === '/') url.pathname = '/enroll';
  return async (body, mediaType) =>
    (await transfer({ url: url.href, trusted, tlsTrusted }, { body, mediaType })).body;
}
