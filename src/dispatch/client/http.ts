import { request as plainRequest, type IncomingMessage } from 'node:http';
import { request as tlsRequest, type RequestOptions } from 'node:https';
import { rootCertificates } from 'node:tls';
import { armor } from '#pki/files/armor.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { SECOND } from '#runtime/clock.js';
import { messageOf } from '#runtime/operator-error.js';
import type { TlsIdentity } from '#runtime/tls.js';

const TIMEOUT = 15 * SECOND;
/** Room for a CRL of a million entries. */
const MAX_ANSWER_BYTES = 64 * 2 ** 20;

/** Nothing came back that can be believed. The server may have acted on the message all the same. */
export class NoAnswer extends Error {}

export interface HttpTarget {
  readonly url: string;
  /** A TLS server may chain to these, or to a public root. */
  readonly trusted: readonly Certificate[];
  readonly tlsIdentity?: TlsIdentity;
}

function open(
  { url, trusted, tlsIdentity }: HttpTarget,
  options: RequestOptions,
  body?: Buffer,
): Promise<IncomingMessage> {
  const ca = (): string[] => [...rootCertificates, ...trusted.map(({ der }) => armor('CERTIFICATE', der))];
  return new Promise((resolve, reject) => {
    const request =
      new URL(url).protocol === 'https:'
        ? tlsRequest(url, { ...options, ...tlsIdentity, ca: ca() }, resolve)
        : plainRequest(url, options, resolve);
    request.on('error', reject).end(body);
  });
}

/** POSTs a message, or GETs where there is none. Redirects are not followed. */
export async function transfer(
  target: HttpTarget,
  message?: { readonly body: Buffer; readonly mediaType: string },
): Promise<{ status: number; body: Buffer }> {
  const signal = AbortSignal.timeout(TIMEOUT);
  const post = message && {
    method: 'POST',
    headers: { 'content-type': message.mediaType, 'content-length': message.body.length },
  };
  try {
    const response = await open(target, { ...post, signal }, message?.body);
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
    throw new NoAnswer(`No answer from ${new URL(target.url).origin}: ${cause}.`);
  }
}
