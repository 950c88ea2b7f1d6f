import {
  Agent as PlainAgent,
  request as plainRequest,
  type ClientRequest,
  type IncomingMessage,
} from 'node:http';
import { Agent as TlsAgent, request as tlsRequest } from 'node:https';
import { rootCertificates, type ConnectionOptions } from 'node:tls';
import { armor } from '#pki/files/armor.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { SECOND } from '#runtime/clock.js';
import { messageOf } from '#runtime/operator-error.js';
import type { TlsIdentity } from '#runtime/tls.js';
import { forwarding, isProxysAnswer, refusedByProxy, tunnel } from './proxy.js';

const TIMEOUT = 15 * SECOND;
/** Room for a CRL of a million entries. */
const MAX_ANSWER_BYTES = 64 * 2 ** 20;

/** Nothing came back that can be believed. The server may have acted on the message all the same. */
export class NoAnswer extends Error {}

export interface HttpTarget {
  readonly url: string;
  /** The anchors for what is in an answer. Without `tlsTrusted`, a TLS server may chain to these or to a public root. */
  readonly trusted: readonly Certificate[];
  /** A TLS server must chain to one of these. They vouch for nothing else. */
  readonly tlsTrusted?: readonly Certificate[];
  readonly tlsIdentity?: TlsIdentity;
  /** `http://[USER:PASSWORD@]HOST[:PORT]` */
  readonly proxy?: string;
}

interface Posting {
  readonly body: Buffer;
  readonly mediaType: string;
}

/** Node's global agents may take a proxy from the environment. */
const KEPT_ALIVE = { keepAlive: true, timeout: 5 * SECOND };
const [plainAgent, tlsAgent] = [new PlainAgent(KEPT_ALIVE), new TlsAgent(KEPT_ALIVE)];

const asPem = ({ der }: Certificate): string => armor('CERTIFICATE', der);

function tlsOptions({ trusted, tlsTrusted, tlsIdentity }: HttpTarget): ConnectionOptions {
  const trust = tlsTrusted
    ? { ca: tlsTrusted.map(asPem), allowPartialTrustChain: true }
    : { ca: [...rootCertificates, ...trusted.map(asPem)] };
  // Stated, since NODE_TLS_REJECT_UNAUTHORIZED changes the default, and a refusal may be believed for its TLS alone.
  return { ...tlsIdentity, ...trust, rejectUnauthorized: true };
}

async function open(target: HttpTarget, signal: AbortSignal, message?: Posting): Promise<IncomingMessage> {
  const url = new URL(target.url);
  const proxy = target.proxy === undefined ? undefined : new URL(target.proxy);
  const headers = message ? { 'content-type': message.mediaType, 'content-length': message.body.length } : {};
  const options = { method: message ? 'POST' : 'GET', headers, signal };
  let request: ClientRequest;
  if (url.protocol === 'https:') {
    const route = proxy ? { agent: false, socket: await tunnel(proxy, url, signal) } : { agent: tlsAgent };
    request = tlsRequest(url, { ...options, ...tlsOptions(target), ...route });
  } else {
    const route = proxy ? forwarding(proxy, url, headers) : { agent: plainAgent };
    request = plainRequest(url, { ...options, ...route });
  }
  const response = await new Promise<IncomingMessage>((resolve, reject) =>
    request.on('response', resolve).on('error', reject).end(message?.body),
  );
  if (!proxy || url.protocol === 'https:' || !isProxysAnswer(response)) return response;
  response.destroy();
  throw refusedByProxy(response.statusCode);
}

/** POSTs a message, or GETs where there is none. Redirects are not followed. */
export async function transfer(
  target: HttpTarget,
  message?: Posting,
): Promise<{ status: number; body: Buffer }> {
  const signal = AbortSignal.timeout(TIMEOUT);
  try {
    const response = await open(target, signal, message);
    const chunks: Buffer[] = [];
    let length = 0;
    for await (const chunk of response as AsyncIterable<Buffer>) {
      length += chunk.length;
      if (length > MAX_ANSWER_BYTES) throw new Error('the answer is larger than 64 MiB');
      chunks.push(chunk);
    }
    return { status: response.statusCode ?? 0, body: Buffer.concat(chunks) };
  } catch (error) {
    const cause = signal.aborted ? `it took more than ${TIMEOUT / SECOND} seconds` : messageOf(error).trim();
    const way = target.proxy === undefined ? '' : ` through the proxy ${new URL(target.proxy).host}`;
    throw new NoAnswer(`No answer from ${new URL(target.url).origin}${way}: ${cause}.`);
  }
}
