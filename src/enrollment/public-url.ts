// Whether the stored public URL stays, at a start whose settings name none.
import { isIP } from 'node:net';
import type { InstallationRow } from '#store/entities/installation.js';

type Stored = Pick<InstallationRow, 'publicUrl' | 'publicUrlIsSet' | 'publicUrlIsRestored'>;

const isLoopback = ({ hostname }: URL): boolean => /^(?:127(?:\.\d+){3}|\[::1\]|localhost)$/.test(hostname);

const isDomainName = ({ hostname }: URL): boolean => hostname.includes('.') && !isIP(hostname);

/** Release 0.1.0 did not note where its URL came from. One that was made from host and port shows it by its form. */
function looksMade(stored: URL, ownHosts: readonly string[], isRestored: boolean): boolean {
  if (stored.href !== `http://${stored.host}/`) return false;
  if (isLoopback(stored)) return true;
  if (stored.port === '') return false;
  // After an upgrade a URL that was set would still be in the settings. After a restore they may be lost.
  return ownHosts.includes(stored.hostname) || (!isRestored && !isDomainName(stored));
}

/**
 * @param made the URL that this instance's host and port give.
 * @param machine this machine's name, which stands for a host of 0.0.0.0.
 */
export function keepsStoredUrl(installation: Stored, made: string, machine: string): boolean {
  const { publicUrl, publicUrlIsSet, publicUrlIsRestored } = installation;
  if (publicUrlIsSet) return true;
  if (publicUrl === null || publicUrl === made) return false;
  const [stored, own] = [new URL(publicUrl), new URL(made)];
  // A backup has no settings, so a restored gateway listens on loopback until it is told otherwise.
  if (publicUrlIsRestored && isLoopback(own) && !isLoopback(stored)) return true;
  if (publicUrlIsSet === false) return false;
  return !looksMade(stored, [own.hostname, machine.toLowerCase()], publicUrlIsRestored === true);
}
