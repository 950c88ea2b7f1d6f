import { expect } from 'vitest';
import { Workspace } from '../support/workspace.js';

/** A directory server on loopback, read with OpenLDAP's own tools. */
export abstract class LdapPeer {
  readonly work = new Workspace();
  readonly certificate = this.work.path('server.pem');
  abstract readonly url: string;
  abstract readonly user: string;
  abstract readonly password: string;
  protected abstract readonly suffix: string;

  /** Makes the server's certificate, and returns its key. */
  protected async certify(address: string) {
    const key = await this.work.key();
    const names = ['-subj', '/CN=directory', '-addext', `subjectAltName=IP:${address}`];
    await this.work.openssl('req', '-x509', '-key', key, ...names, '-out', this.certificate);
    return key;
  }

  add(dn: string, ...lines: string[]) {
    return this.tool('ldapadd', '-f', this.work.write([`dn: ${dn}`, ...lines, ''].join('\n')));
  }

  modify(dn: string, ...lines: string[]) {
    return this.add(dn, 'changetype: modify', ...lines);
  }

  /** The names of the entries that have this value. */
  async placesOf(value: Buffer, attribute: string) {
    const entries = await this.search(`(${attribute}=*)`);
    return entries
      .filter((entry) => entry[attribute].some((other) => other.equals(value)))
      .map(({ dn }) => String(dn));
  }

  /** The entries that match, each with its values by attribute. */
  async search(filter: string): Promise<Record<string, Buffer[]>[]> {
    const ldif = await this.tool('ldapsearch', '-LLL', '-o', 'ldif-wrap=no', '-b', this.suffix, filter);
    return ldif
      .split('\n\n')
      .filter((record) => record.startsWith('dn:'))
      .map((record) => {
        const entry = {};
        for (const [, name, isBase64, value] of record.matchAll(/^([^:\n]+):(:?) (.*)$/gm))
          (entry[name] ??= []).push(Buffer.from(value, isBase64 ? 'base64' : 'utf8'));
        return entry;
      });
  }

  protected async tool(name: string, ...args: string[]) {
    const { code, stdout, output } = await this.work.run(
      name,
      ['-x', '-H', this.url, '-D', this.user, '-w', this.password, ...args],
      { LDAPTLS_CACERT: this.certificate },
    );
    expect(code, output).toBe(0);
    return stdout;
  }
}
