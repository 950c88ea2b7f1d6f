import type { ClientConfig } from 'pg';
import { OperatorError } from '#runtime/operator-error.js';

const AUTHORITY = /^(?<start>[a-z]+:\/\/(?:[^/?#]*@)?)(?<hosts>[^/?#@]*)(?<rest>[/?#].*)?$/s;

/** libpq takes a list of hosts before the path, or in the parameters `host` and `port`. pg takes one host. */
export function urlForEachHost(url: string): string[] {
  const { start = '', hosts, rest = '' } = AUTHORITY.exec(url)?.groups ?? {};
  if (hosts?.includes(',')) {
    // A mistake in a later one would otherwise show on the day that it is needed.
    if (!hosts.split(',').every((host) => host && URL.canParse(`postgres://${host}`)))
      throw new OperatorError('Each host in the setting database.url must be written as HOST or HOST:PORT.');
    return hosts.split(',').map((host) => `${start}${host}${rest}`);
  }

  const [base = '', ...query] = url.split('?');
  const parameters = new URLSearchParams(query.join('?'));
  const names = parameters.get('host')?.split(',') ?? [];
  if (names.length < 2) return [url];
  const ports = parameters.get('port')?.split(',') ?? [''];
  if (ports.length !== 1 && ports.length !== names.length)
    throw new OperatorError(`The setting database.url has ${names.length} hosts and ${ports.length} ports.`);
  return names.map((name, index) => {
    parameters.set('host', name);
    parameters.set('port', ports[index] ?? ports[0] ?? '');
    return `${base}?${parameters.toString()}`;
  });
}

/** The servers of which one is the primary. The last that worked is used until a connection to it fails. */
export class Hosts {
  private index = 0;

  constructor(private readonly configs: readonly ClientConfig[]) {}

  get count(): number {
    return this.configs.length;
  }

  get current(): ClientConfig {
    return this.configs[this.index] as ClientConfig;
  }

  /** Many connections fail at once, and only the first moves on. */
  passOver(failed: ClientConfig): void {
    if (failed === this.current) this.index = (this.index + 1) % this.count;
  }
}
