import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { expect, vi } from 'vitest';
import { freePort } from '../support/free-port.js';
import { Workspace } from '../support/workspace.js';

export const SUFFIX = 'dc=example,dc=com';
export const ADMIN = `cn=admin,${SUFFIX}`;
export const PASSWORD = 'the directory password';

/** OpenLDAP on loopback, with a configuration and database of its own, read with OpenLDAP's own tools. */
export class Slapd {
  readonly work = new Workspace();
  readonly certificate = this.work.path('server.pem');
  url = '';
  tlsUrl = '';
  private configuration = '';
  private process: ChildProcess | undefined;

  async create() {
    const { work, certificate } = this;
    const key = await work.key();
    await work.openssl(
      'req',
      '-x509',
      '-key',
      key,
      '-subj',
      '/CN=slapd',
      '-addext',
      'subjectAltName=IP:127.0.0.1',
      '-out',
      certificate,
    );
    mkdirSync(work.path('database'));
    const lines = [
      ...['core', 'cosine', 'inetorgperson'].map((name) => `include /etc/ldap/schema/${name}.schema`),
      ...['modulepath /usr/lib/ldap', 'moduleload back_mdb'],
      ...[`TLSCertificateFile ${certificate}`, `TLSCertificateKeyFile ${key}`],
      ...[
        'database mdb',
        `directory ${work.path('database')}`,
        `suffix ${SUFFIX}`,
        `rootdn ${ADMIN}`,
        `rootpw "${PASSWORD}"`,
      ],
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

  add(dn: string, ...lines: string[]) {
    return this.tool('ldapadd', '-f', this.work.write([`dn: ${dn}`, ...lines, ''].join('\n')));
  }

  /** The entries that match, each with its values by attribute. */
  async search(filter: string): Promise<Record<string, Buffer[]>[]> {
    const ldif = await this.tool('ldapsearch', '-LLL', '-o', 'ldif-wrap=no', '-b', SUFFIX, filter);
    return ldif
      .split('\n\n')
      .filter(Boolean)
      .map((record) => {
        const entry = {};
        for (const [, name, isBase64, value] of record.matchAll(/^([^:\n]+):(:?) (.*)$/gm))
          (entry[name] ??= []).push(Buffer.from(value, isBase64 ? 'base64' : 'utf8'));
        return entry;
      });
  }

  private async tool(name: string, ...args: string[]) {
    const { code, stdout, output } = await this.work.run(name, [
      '-x',
      '-H',
      this.url,
      '-D',
      ADMIN,
      '-w',
      PASSWORD,
      ...args,
    ]);
    expect(code, output).toBe(0);
    return stdout;
  }
}
