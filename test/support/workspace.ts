import { execFile } from 'node:child_process';
import { mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inject } from 'vitest';

export interface Result {
  code: number;
  stdout: string;
  stderr: string;
  /** Both streams, since OpenSSL spreads its messages over them. */
  output: string;
}

/** A scratch folder in which real programs run. Never synchronous: the gateway under test shares the event loop. */
export class Workspace {
  readonly folder = mkdtempSync(join(inject('scratch'), 'work-'));
  private count = 0;

  path(name: string) {
    return join(this.folder, name);
  }

  /** A path that no other call has returned. */
  fresh(ending = 'tmp') {
    return this.path(`${++this.count}.${ending}`);
  }

  write(content: Buffer | string, ending = 'tmp') {
    const path = this.fresh(ending);
    writeFileSync(path, content);
    return path;
  }

  read(path: string) {
    return readFileSync(path);
  }

  /** A program that is missing fails the test. */
  run(command: string, args: string[], env: NodeJS.ProcessEnv = {}): Promise<Result> {
    const options = {
      cwd: this.folder,
      env: { PATH: process.env.PATH, ...env },
      timeout: 55_000,
      maxBuffer: 2 ** 28,
    };
    return new Promise((resolve, reject) => {
      execFile(command, args, options, (error, stdout, stderr) => {
        if (error && typeof error.code !== 'number') reject(error);
        else resolve({ code: Number(error?.code ?? 0), stdout, stderr, output: stdout + stderr });
      }).stdin?.end();
    });
  }

  /** Insists on success, and returns what it printed. */
  async openssl(...args: string[]) {
    const { code, output } = await this.run('openssl', args);
    if (code !== 0) throw new Error(`openssl ${args.join(' ')}\n${output}`);
    return output;
  }

  /** `P-256` or another curve, `rsa:2048`, or an algorithm such as `ed25519`. */
  async key(type = 'P-256') {
    const path = this.fresh('key');
    const options = type.startsWith('rsa:')
      ? ['RSA', '-pkeyopt', `rsa_keygen_bits:${type.slice(4)}`]
      : /^(P-|brainpool|secp)/.test(type)
        ? ['EC', '-pkeyopt', `ec_paramgen_curve:${type}`]
        : [type];
    await this.openssl('genpkey', '-algorithm', ...options, '-out', path);
    return path;
  }

  /** A PKCS#10 request from `openssl req`, in PEM. */
  async csr(options: { name?: string; key?: string; password?: string; args?: string[] } = {}) {
    const { name = 'device', key = await this.key(), password, args = [] } = options;
    const attributes = password === undefined ? '' : `challengePassword=${password}`;
    const config = this.write(
      `[req]\nprompt=no\nutf8=yes\ndistinguished_name=dn\nattributes=more\n[dn]\nCN=${name}\n[more]\n${attributes}\n`,
    );
    const path = this.fresh('csr');
    await this.openssl('req', '-new', '-config', config, '-key', key, '-out', path, ...args);
    return { path, key, pem: this.read(path) };
  }
}
