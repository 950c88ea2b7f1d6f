// Requests by way of an HTTP proxy (RFC 9110 §9.3.6, RFC 9112 §3.2.2).
import { once } from 'node:events';
import { request, type IncomingMessage, type OutgoingHttpHeaders, type RequestOptions } from 'node:http';
import type { Socket } from 'node:net';
import { unescape } from 'node:querystring';
import { urlToHttpOptions } from 'node:url';

/** Where to connect, and the headers with the proxy's own password. */
function toProxy(proxy: URL, headers: OutgoingHttpHeaders): RequestOptions {
  const { hostname, port } = urlToHttpOptions(new URL(proxy.origin));
  const login = Buffer.from(unescape(`${proxy.username}:${proxy.password}`)).toString('base64');
  const authorization = proxy.username ? { 'proxy-authorization': `Basic ${login}` } : {};
  return { hostname, port, agent: false, headers: { ...headers, ...authorization } };
}

/** Tinyproxy answers a wrong password with 401. */
const WANTS_PASSWORD = [401, 407];

/** Of a forwarded request's other errors, nothing tells whether they are the proxy's or the server's. */
export const isProxysAnswer = ({ statusCode }: IncomingMessage): boolean => statusCode === 407;

export function refusedByProxy(status = 0): Error {
  const hint = WANTS_PASSWORD.includes(status) ? ', so check its user and password' : '';
  return new Error(`the proxy answered with the status ${status}${hint}`);
}

/** The options with which a request for an http: URL goes to the proxy. It must not answer from its cache. */
export const forwarding = (proxy: URL, url: URL, headers: OutgoingHttpHeaders): RequestOptions => ({
  ...toProxy(proxy, { ...headers, host: url.host, 'cache-control': 'no-cache' }),
  path: url.origin + url.pathname + url.search,
});

/** A connection to the server of an https: URL. What the proxy says itself never passes for that server's answer. */
export async function tunnel(proxy: URL, url: URL, signal: AbortSignal): Promise<Socket> {
  const host = `${url.hostname}:${url.port || 443}`;
  const connecting = request({ ...toProxy(proxy, { host }), method: 'CONNECT', path: host, signal }).end();
  const [{ statusCode = 0 }, socket] = (await once(connecting, 'connect')) as [IncomingMessage, Socket];
  if (statusCode >= 200 && statusCode < 300) return socket;
  socket.destroy();
  throw refusedByProxy(statusCode);
}
