import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { vi } from 'vitest';
import { freePort } from '../support/free-port.js';
import { LdapPeer } from './ldap-peer.js';

export const SUFFIX = 'dc=example,dc=com';
export const ADMIN = `cn=admin,${SUFFIX}`;
export const PASSWORD = 'the directory password';

/** OpenLDAP on loopback, with a configuration and database of its own. */
export class Slapd extends LdapPeer {
  readonly user = ADMIN;
  readonly password = PASSWORD;
  protected readonly suffix = SUFFIX;
  url = '';
  tlsUrl = '';
  private configuration = '';
  private process: ChildProcess | undefined;

  /** @param access directives for accounts other than the administrator */
  async create(access: string[] = []) {
    const { work, certificate } = this;
    const key = await this.certify('127.0.0.1');
    mkdirSync(work.path('database'));
    const lines = [
      ...['core', 'cosine', 'inetorgperson'].map((name) => `include /etc/ldap/schema/${name}.schema`),
      'referral ldap://127.0.0.1:1',
      ...['modulepath /usr/lib/ldap', 'moduleload back_mdb'],
      ...[`TLSCertificateFile ${certificate}`, `TLSCertificateKeyFile ${key}`],
      ...[
        'database mdb',
        `directory ${work.path('database')}`,
        `suffix ${SUFFIX}`,
        `rootdn ${ADMIN}`,
        `rootpw "${PASSWORD}"`,
      ],
      ...access,
    ];
    this.configuration = work.write(`${lines.join('\n')}\n`);
    this.url = `ldap://127.0.0.1:${await freePort()}`;
    this.tlsUrl = `ldaps://127.0.0.1:${await freePort()}`;
    await this.start();
    await this.add(SUFFIX, 'objectClass: domain');
  }

  async start() {
    const args = ['-d', '0', '-f', this.configuration, '-h', `${this.url} ${this.tlsUrl}`];
    this.process = spawn('/usr/sbin/slapd', args, { stdio: 'inherit' });
    await once(this.process, 'spawn');
    await vi.waitFor(() => this.tool('ldapwhoami'), { timeout: 30_000, interval: 100 });
  }

  async stop() {
    const running = this.process;
    this.process = undefined;
    if (running?.kill()) await once(running, 'exit');
  }
}
