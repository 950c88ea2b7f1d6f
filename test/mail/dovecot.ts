import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import { ImapFlow } from 'imapflow';
import { vi } from 'vitest';
import { PATIENCE } from '../support/mail.js';

export const PASSWORD = 'dove/cot';
const NOBODY = 65534;

async function freePorts(count: number) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const ports = servers.map((server) => (server.address() as AddressInfo).port);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}

/** A real Dovecot 2.3 on loopback. Every user has the same password, and a token is checked at `tokenInfoUrl`. */
export class Dovecot {
  /** Outside the tests' scratch folder, which only root can enter: Dovecot drops root's rights. */
  private readonly folder = mkdtempSync(join(tmpdir(), 'enrollgate-dovecot-'));
  private process: ChildProcess | undefined;
  port = 0;
  tlsPort = 0;

  async configure(identity: { key: string; certificate: string }, tokenInfoUrl: string) {
    const { folder } = this;
    const { uid, gid, username } = userInfo();
    [this.port, this.tlsPort] = await freePorts(2);
    chmodSync(folder, 0o755);
    mkdirSync(join(folder, 'mail'));
    chmodSync(join(folder, 'mail'), 0o777);
    writeFileSync(join(folder, 'oauth2.conf'), `tokeninfo_url = ${tokenInfoUrl}\n`);
    const asOwnUser = `default_login_user = ${username}\ndefault_internal_user = ${username}\ndefault_internal_group = ${gid}`;
    writeFileSync(
      join(folder, 'dovecot.conf'),
      `${uid === 0 ? '' : asOwnUser}
      base_dir = ${folder}/run
      state_dir = ${folder}/state
      log_path = ${folder}/log
      protocols = imap
      listen = 127.0.0.1
      ssl_cert = <${identity.certificate}
      ssl_key = <${identity.key}
      auth_mechanisms = plain xoauth2
      auth_failure_delay = 0
      first_valid_uid = 1
      mail_location = maildir:${folder}/mail/%u
      passdb {
        driver = oauth2
        mechanisms = xoauth2
        args = ${folder}/oauth2.conf
      }
      passdb {
        driver = static
        mechanisms = plain
        args = password=${PASSWORD}
      }
      userdb {
        driver = static
        args = uid=${uid || NOBODY} gid=${uid ? gid : NOBODY} home=${folder}/mail/%u
      }
      service anvil {
        chroot =
        unix_listener anvil-auth-penalty {
          mode = 0
        }
      }
      service imap-login {
        chroot =
        inet_listener imap {
          port = ${this.port}
        }
        inet_listener imaps {
          port = ${this.tlsPort}
        }
      }\n`,
    );
  }

  async start() {
    const env = { PATH: `${process.env.PATH}:/usr/sbin` };
    this.process = spawn('dovecot', ['-F', '-c', join(this.folder, 'dovecot.conf')], {
      env,
      detached: true,
      stdio: ['ignore', 'ignore', 'inherit'],
    });
    await once(this.process, 'spawn');
    await vi.waitFor(() => this.as('probe', async () => undefined), PATIENCE);
  }

  /** With its whole process group, since sessions outlive the master. */
  async stop() {
    const running = this.process;
    this.process = undefined;
    if (!running?.pid || running.exitCode !== null) return;
    process.kill(-running.pid, 'SIGKILL');
    await once(running, 'exit');
  }

  async remove() {
    await this.stop();
    rmSync(this.folder, { recursive: true, force: true });
  }

  get log() {
    return readFileSync(join(this.folder, 'log'), 'utf8');
  }

  async as<Result>(user: string, work: (client: ImapFlow) => Promise<Result>) {
    const client = new ImapFlow({
      host: '127.0.0.1',
      port: this.port,
      doSTARTTLS: false,
      auth: { user, pass: PASSWORD },
      logger: false,
    });
    await client.on('error', () => undefined).connect();
    try {
      return await work(client);
    } finally {
      await client.logout();
    }
  }

  deliver(user: string, mail: string, folder = 'INBOX') {
    return this.as(user, (client) => client.append(folder, mail));
  }

  unread(user: string) {
    return this.as(user, async (client) => ((await client.status('INBOX', { unseen: true })) || {}).unseen);
  }
}
