import { execFileSync, spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, vi } from 'vitest';
import { PATIENCE } from '../support/mail.js';

const MANUAL = readFileSync(new URL('../../docs/mail.md', import.meta.url), 'utf8');
const QUEUES = 'incoming active deferred bounce defer trace flush hold corrupt private public'.split(' ');

/** A block of the manual's section on Postfix, with the test's own folder and ports for those that it names. */
export function documented(language: string, replacements: Record<string, string>) {
  const section = MANUAL.split(/^## /m).find((text) => text.startsWith('Postfix\n'))!;
  let block = section.split(`\`\`\`${language}\n`)[1].split('```')[0];
  for (const [theirs, ours] of Object.entries(replacements)) {
    expect(block).toContain(theirs);
    block = block.replaceAll(theirs, ours);
  }
  return block;
}

interface Ports {
  readonly own: number;
  readonly gateway: number;
  /** Stands for the site's mailboxes, and for the mail server of example.org. */
  readonly mailboxes: number;
}

/**
 * A Postfix of its own for example.com, in a temporary folder. It looks up no name, and every route that does not
 * lead to one of the test's servers is an error. Its master has to start as root.
 */
export class Postfix {
  /** Outside the tests' scratch folder, which only root can enter. */
  private readonly folder = mkdtempSync(join(tmpdir(), 'enrollgate-postfix-'));
  private master: ChildProcess | undefined;

  constructor(private readonly ports: Ports) {
    chmodSync(this.folder, 0o755);
    const owned = ['data', ...QUEUES.map((name) => `queue/${name}`)].map((name) => this.path(name));
    for (const path of [...owned, this.path('queue/pid')]) mkdirSync(path, { recursive: true });
    execFileSync('chown', ['postfix', ...owned]);
  }

  /** @param changes lines of main.cf that take the place of the site's. */
  async start(changes: Record<string, string> = {}) {
    this.configure(changes);
    this.run('postmap', this.path('transport'));
    const master = join(this.run('postconf', '-h', 'daemon_directory').trim(), 'master');
    writeFileSync(this.path('log'), '');
    this.master = spawn(master, ['-c', this.folder], { env: {}, detached: true, stdio: 'ignore' });
    await once(this.master, 'spawn');
    await vi.waitFor(() => expect(this.log).toContain('daemon started'), PATIENCE);
  }

  /** The master ends its children. */
  async stop() {
    const { master } = this;
    this.master = undefined;
    if (master?.kill()) await once(master, 'exit');
  }

  async remove() {
    await this.stop();
    rmSync(this.folder, { recursive: true, force: true, maxRetries: 3 });
  }

  get log() {
    return readFileSync(this.path('log'), 'utf8');
  }

  private path(name: string) {
    return join(this.folder, name);
  }

  private run(command: string, ...args: string[]) {
    const env = { PATH: `${process.env.PATH}:/usr/sbin` };
    return execFileSync(command, ['-c', this.folder, ...args], { env, encoding: 'utf8' });
  }

  private configure(changes: Record<string, string>) {
    const { folder, ports } = this;
    const mailboxes = `smtp:[127.0.0.1]:${ports.mailboxes}`;
    const site = {
      compatibility_level: '3.6',
      queue_directory: this.path('queue'),
      data_directory: this.path('data'),
      maillog_file: this.path('log'),
      maillog_file_prefixes: folder,
      myhostname: 'mail.example.com',
      mydestination: 'example.com',
      mynetworks: '127.0.0.1',
      alias_maps: 'inline:{alice=ok}',
      smtpd_relay_restrictions: 'permit_mynetworks reject_unauth_destination',
      queue_run_delay: '1s',
      minimal_backoff_time: '1s',
      maximal_backoff_time: '1s',
      ...changes,
    };
    const confinement = {
      inet_interfaces: '127.0.0.1',
      inet_protocols: 'ipv4',
      smtpd_peername_lookup: 'no',
      smtp_dns_support_level: 'disabled',
      lmtp_dns_support_level: 'disabled',
      local_transport: mailboxes,
      default_transport: 'error:no route',
      relay_transport: 'error:no route',
      virtual_transport: 'error:no route',
    };
    const lines = (settings: object) => Object.entries(settings).map(([name, value]) => `${name} = ${value}`);
    const services = {
      [`127.0.0.1:${ports.own} inet n - n - -`]: 'smtpd',
      'cleanup unix n - n - 0': 'cleanup',
      'qmgr unix n - n 1 1': 'qmgr',
      'rewrite unix - - n - -': 'trivial-rewrite',
      'postlog unix-dgram n - n - 1': 'postlogd',
      'retry unix - - n - -': 'error',
      ...Object.fromEntries(['bounce', 'defer', 'trace'].map((name) => [`${name} unix - - n - 0`, 'bounce'])),
      ...Object.fromEntries(
        ['smtp', 'lmtp', 'error', 'proxymap', 'flush'].map((name) => [`${name} unix - - n - -`, name]),
      ),
      ...Object.fromEntries(['anvil', 'scache'].map((name) => [`${name} unix - - n - 1`, name])),
    };
    const files = {
      'main.cf': [...lines(site), documented('ini', { '/etc/postfix': folder }), ...lines(confinement)],
      'master.cf': Object.entries(services).map((service) => service.join(' ')),
      transport: [
        documented('text', { '127.0.0.1:2525': `127.0.0.1:${ports.gateway}` }),
        `example.org ${mailboxes}`,
      ],
    };
    for (const [name, content] of Object.entries(files))
      writeFileSync(this.path(name), `${content.join('\n')}\n`);
  }
}
