import { isIPv4 } from 'node:net';
import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import { armor } from '#pki/files/armor.js';
import { Clock } from '#runtime/clock.js';
import { messageOf, OperatorError } from '#runtime/operator-error.js';
import { readCertificates } from '#runtime/read-pki-files.js';
import { fetchAccessToken, type OAuthClient } from './oauth.js';
import { mailSettings } from './settings.js';

export interface MailServer {
  readonly host: string;
  readonly port: number;
  /** Any TLS is verified. `offered`: STARTTLS where the server has it. */
  readonly tls: 'implicit' | 'required' | 'offered' | 'none';
  readonly ca: string[] | undefined;
  readonly user: string;
  readonly password: string;
  readonly path: string;
}

export type Login = { user: string; pass: string } | { user: string; accessToken: string };

const PORTS: Partial<Record<string, number>> = { 'smtp:': 25, 'smtps:': 465, 'imap:': 143, 'imaps:': 993 };

const isLoopback = ({ hostname }: URL): boolean =>
  ['localhost', '[::1]'].includes(hostname) || (isIPv4(hostname) && hostname.startsWith('127.'));

/** A credential never leaves the machine in the clear (RFC 8314 §3). */
function tlsFor(url: URL, hasTrust: boolean): MailServer['tls'] {
  if (url.protocol.endsWith('s:')) return 'implicit';
  if (hasTrust) return 'required';
  if (isLoopback(url)) return 'none';
  return url.username ? 'required' : 'offered';
}

async function readTrust(path: string): Promise<string[]> {
  try {
    return (await readCertificates(path)).map(({ der }) => armor('CERTIFICATE', der));
  } catch (error) {
    throw new OperatorError(`The setting mail.trust must name a file of certificates. ${messageOf(error)}`);
  }
}

/** How to reach the site's relay and mailbox, and how to sign in there. */
@Injectable()
export class MailServers {
  private token: { value: string; renewAt: number } | undefined;

  constructor(
    private readonly settings: Settings,
    private readonly clock: Clock,
  ) {}

  /** Undefined where it is not set. Throws an OperatorError for settings that cannot work. */
  async find(setting: 'relay' | 'mailbox'): Promise<MailServer | undefined> {
    const { [setting]: text, trust } = this.settings.of(mailSettings).mail;
    if (text === undefined) return undefined;
    const url = new URL(text);
    if (setting === 'mailbox' && !url.username)
      throw new OperatorError('The setting mail.mailbox must name a user, as in imaps://USER:PASSWORD@HOST.');
    if (url.username && !url.password) this.oauthClient();
    return {
      host: url.hostname.replace(/^\[|\]$/g, ''),
      port: Number(url.port || PORTS[url.protocol]),
      tls: tlsFor(url, trust !== undefined),
      ca: trust === undefined ? undefined : await readTrust(trust),
      user: decodeURIComponent(url.username),
      password: decodeURIComponent(url.password),
      path: decodeURIComponent(url.pathname.slice(1)),
    };
  }

  async login({ user, password }: MailServer): Promise<Login | undefined> {
    if (!user) return undefined;
    if (password) return { user, pass: password };
    if (!this.token || this.token.renewAt <= this.clock.elapsed()) {
      const { value, lifetime } = await fetchAccessToken(this.oauthClient());
      this.token = { value, renewAt: this.clock.elapsed() + lifetime / 2 };
    }
    return { user, accessToken: this.token.value };
  }

  /** After a server has refused it. */
  forgetToken(): void {
    this.token = undefined;
  }

  private oauthClient(): OAuthClient {
    const { tokenUrl, clientId, clientSecret, scope } = this.settings.of(mailSettings).mail.oauth;
    if (!tokenUrl || !clientId || !clientSecret) {
      throw new OperatorError(
        'A user in mail.relay or mail.mailbox needs a password, or else tokenUrl, clientId and clientSecret under mail.oauth.',
      );
    }
    if (!tokenUrl.startsWith('https:') && !isLoopback(new URL(tokenUrl)))
      throw new OperatorError(
        'The setting mail.oauth.tokenUrl must start with https://, since it gets the secret.',
      );
    return { tokenUrl, clientId, clientSecret, scope };
  }
}
