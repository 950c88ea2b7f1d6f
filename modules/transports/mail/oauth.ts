import * as z from 'zod';
import { quoted } from '#pki/text.js';
import { SECOND } from '#runtime/clock.js';
import { messageOf } from '#runtime/operator-error.js';

export interface OAuthClient {
  readonly tokenUrl: string;
  readonly clientId: string;
  readonly clientSecret: string;
  readonly scope: string | undefined;
}

const TIMEOUT = 15 * SECOND;

/** RFC 6749 §5.1 and §5.2 */
const granted = z.object({ access_token: z.string().min(1), expires_in: z.coerce.number().catch(0) });
const denied = z.object({ error: z.string() });

/** The client credentials grant of RFC 6749 §4.4. The lifetime is in milliseconds. */
export async function fetchAccessToken(client: OAuthClient): Promise<{ value: string; lifetime: number }> {
  const { tokenUrl, clientId, clientSecret, scope } = client;
  const response = await fetch(tokenUrl, {
    method: 'POST',
    body: new URLSearchParams({
      grant_type: 'client_credentials',
      client_id: clientId,
      client_secret: clientSecret,
      ...(scope && { scope }),
    }),
    // A redirect would take the secret along.
    redirect: 'error',
    signal: AbortSignal.timeout(TIMEOUT),
  }).catch((error: unknown) => {
    throw new Error(`mail.oauth.tokenUrl cannot be reached: ${messageOf((error as Error).cause ?? error)}.`);
  });
  const body: unknown = await response.json().catch(() => undefined);
  const token = granted.safeParse(body).data;
  if (response.ok && token) return { value: token.access_token, lifetime: token.expires_in * SECOND };
  const problem = denied.safeParse(body).data?.error ?? `HTTP ${response.status}`;
  throw new Error(`mail.oauth.tokenUrl gave no access token: ${quoted(problem)}.`);
}
