import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';

/** An OAuth2 server for one client (RFC 6749 §4.4). `/info?token=` tells a mail server whose token it is. */
export async function startTokenServer(user: string) {
  const client = {
    client_id: 'enrollgate',
    client_secret: 'a secret & more',
    scope: 'https://mail.example/.default',
  };
  const tokens = new Set<string>();
  const server = createServer(async (request, response) => {
    const answer = (status: number, body: object) =>
      response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
    const token = new URL(request.url!, 'http://localhost').searchParams.get('token');
    if (token)
      return tokens.has(token) ? answer(200, { email: user }) : answer(401, { error: 'invalid_token' });
    const form = new URLSearchParams(await text(request));
    const expected = Object.entries({ grant_type: 'client_credentials', ...client });
    if (expected.some(([name, value]) => form.get(name) !== value))
      return answer(401, { error: 'invalid_client' });
    const access_token = randomUUID();
    tokens.add(access_token);
    return answer(200, { access_token, token_type: 'Bearer', expires_in: 3599 });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const env = {
    ENROLLGATE_MAIL_OAUTH_TOKEN_URL: `${url}/token`,
    ENROLLGATE_MAIL_OAUTH_CLIENT_ID: client.client_id,
    ENROLLGATE_MAIL_OAUTH_CLIENT_SECRET: client.client_secret,
    ENROLLGATE_MAIL_OAUTH_SCOPE: client.scope,
  };
  return { url, env, tokens, stop: () => void server.close().closeAllConnections() };
}
