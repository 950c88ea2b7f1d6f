import { unescape } from 'node:querystring';
import type { Reply } from '#dispatch/protocol.js';
import { SECOND } from '#runtime/clock.js';
import { messageOf } from '#runtime/operator-error.js';

const TIMEOUT = 20 * SECOND;

/** Posts a message that nobody asked for (RFC 6712 §3.7). A redirect is not followed, and counts as a failure. */
export async function pushMessage(address: URL, { bytes, mediaType }: Reply): Promise<void> {
  const headers = new Headers({ 'content-type': mediaType });
  // fetch refuses a URL with a password, in an error that repeats it.
  const target = Object.assign(new URL(address), { username: '', password: '' });
  if (address.username || address.password) {
    const login = unescape(`${address.username}:${address.password}`);
    headers.set('authorization', `Basic ${Buffer.from(login).toString('base64')}`);
  }
  const signal = AbortSignal.timeout(TIMEOUT);
  const response = await fetch(target, {
    method: 'POST',
    body: new Uint8Array(bytes),
    headers,
    redirect: 'manual',
    signal,
  }).catch((error: unknown) => {
    throw new Error(`Cannot reach ${target.origin}: ${messageOf((error as Error).cause ?? error)}`);
  });
  await response.body?.cancel();
  if (!response.ok) throw new Error(`${target.origin} answered with the status ${response.status}.`);
}
