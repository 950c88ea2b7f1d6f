import { spawn, type ChildProcess } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync } from 'node:fs';
import { expect, vi } from 'vitest';
import { LdapPeer } from './ldap-peer.js';

export const DOMAIN = 'DC=example,DC=test';

export const Right = {
  fullControlWithDescendants: 'A;CI;RPWPCRCCDCLCLORCWOWDSDDTSW;;',
  writeUserCertificate: 'OA;;WP;bf967a7f-0de6-11d0-a285-00aa003049e2;',
};

/** Samba as a domain controller, with Microsoft's schema. It serves LDAP alone, and needs root. */
export class Samba extends LdapPeer {
  readonly user = 'Administrator@example.test';
  readonly password = 'The-directory-password-1';
  protected readonly suffix = DOMAIN;
  /** Its ports are fixed, so it takes a loopback address of its own. */
  private readonly host = `127.${randomInt(1, 255)}.${randomInt(1, 255)}.1`;
  readonly url = `ldaps://${this.host}`;
  private process: ChildProcess | undefined;

  async start() {
    const { work, host } = this;
    const key = await this.certify(host);
    chmodSync(key, 0o600);
    const options = Object.entries({
      'server services': 'ldap',
      interfaces: `${host}/8`,
      'bind interfaces only': 'yes',
      'vfs objects': 'dfs_samba4 acl_xattr xattr_tdb',
      'pid directory': work.folder,
      'ncalrpc dir': work.path('rpc'),
      'log file': work.path('log'),
      'tls keyfile': key,
      'tls certfile': this.certificate,
      'tls cafile': '',
    }).map(([name, value]) => `--option=${name}=${value}`);
    const { code, output } = await work.run('samba-tool', [
      ...['domain', 'provision', `--targetdir=${work.path('dc')}`, `--configfile=${work.write('')}`],
      ...['--realm=EXAMPLE.TEST', '--domain=EXAMPLE', '--server-role=dc', '--dns-backend=NONE'],
      ...['--host-name=dc', `--host-ip=${host}`, `--adminpass=${this.password}`, ...options],
    ]);
    expect(code, output).toBe(0);
    // It ends when its standard input does, so it cannot outlive the test.
    const args = [
      '--interactive',
      '--model=single',
      `--configfile=${work.path('dc/etc/smb.conf')}`,
      ...options,
    ];
    this.process = spawn('/usr/sbin/samba', args, { stdio: ['pipe', 'ignore', 'inherit'] });
    await once(this.process, 'spawn');
    await vi.waitFor(() => this.search('(cn=Administrator)'), { timeout: 30_000, interval: 200 });
  }

  /** An ordinary user, with the administrator's password. */
  addAccount(name: string) {
    const password = Buffer.from(`"${this.password}"`, 'utf16le').toString('base64');
    return this.add(
      `CN=${name},CN=Users,${DOMAIN}`,
      ...[
        'objectClass: user',
        `sAMAccountName: ${name}`,
        'userAccountControl: 512',
        `unicodePwd:: ${password}`,
      ],
    );
  }

  /** @param right an access control entry in SDDL, up to its trustee */
  async grant(account: string, right: string, dn: string) {
    const [user] = await this.search(`(sAMAccountName=${account})`);
    const [sid] = user.objectSid;
    const parts = Array.from({ length: sid[1] }, (_, index) => sid.readUInt32LE(8 + 4 * index));
    const { code, output } = await this.work.run('samba-tool', [
      ...['dsacl', 'set', `--URL=${this.work.path('dc/private/sam.ldb')}`],
      ...[
        `--configfile=${this.work.path('dc/etc/smb.conf')}`,
        `--objectdn=${dn}`,
        `--trusteedn=${String(user.dn)}`,
      ],
      `--sddl=(${right};S-1-5-${parts.join('-')})`,
    ]);
    expect(code, output).toBe(0);
  }

  async stop() {
    if (this.process?.kill()) await once(this.process, 'exit');
  }
}
