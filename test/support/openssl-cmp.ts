import { X509Certificate } from 'node:crypto';
import { existsSync } from 'node:fs';
import type { TestGateway } from './test-gateway.js';

export interface Holder {
  key: string;
  cert: string;
  serial: string;
  x509: X509Certificate;
}

export const withToken = ({ ref, secret }: { ref: string; secret: string }) => [
  '-ref',
  ref,
  '-secret',
  `pass:${secret}`,
];
export const signedBy = ({ cert, key }: Pick<Holder, 'cert' | 'key'>) => ['-cert', cert, '-key', key];

/** The unmodified `openssl cmp` client, aimed at a gateway. */
export class OpenSslCmp {
  constructor(
    private readonly gateway: TestGateway,
    private readonly options: { path?: string; issuer?: string } = {},
  ) {}

  async run(command: string, ...args: string[]) {
    const { path = '/.well-known/cmp', issuer } = this.options;
    const server = ['-server', this.gateway.url + path, '-trusted', await this.gateway.caFile(issuer)];
    return this.gateway.work.run('openssl', ['cmp', '-cmd', command, ...server, ...args]);
  }

  /** ir, cr, p10cr or kur with a new key. `holder` is set where a certificate came of it. */
  async request(command: string, args: string[], keyType?: string | { key: string }) {
    const { work } = this.gateway;
    const key = typeof keyType === 'object' ? keyType.key : await work.key(keyType);
    const cert = work.fresh('pem');
    const result = await this.run(command, '-newkey', key, '-certout', cert, ...args);
    const x509 = existsSync(cert) ? new X509Certificate(work.read(cert)) : undefined;
    return { ...result, holder: x509 && { key, cert, x509, serial: x509.serialNumber.toLowerCase() } };
  }

  /** Insists on a certificate. */
  async obtain(command: string, args: string[], keyType?: string | { key: string }): Promise<Holder> {
    const { holder, code, output } = await this.request(command, args, keyType);
    if (!holder || code !== 0) throw new Error(output);
    return holder;
  }

  /** A certificate by way of a fresh token. */
  async enroll(name = 'device', { profile = 'default', args = [] as string[], keyType = 'P-256' } = {}) {
    return this.obtain(
      'ir',
      [...withToken(await this.gateway.token({ profile })), '-subject', `/CN=${name}`, ...args],
      keyType,
    );
  }

  revoke(target: Holder, signer: Holder = target, ...args: string[]) {
    return this.run('rr', ...signedBy(signer), '-oldcert', target.cert, ...args);
  }
}
