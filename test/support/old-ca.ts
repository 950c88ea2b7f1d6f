import { X509Certificate } from 'node:crypto';
import { appendFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CaImport } from '#modules/import/ca-import.js';
import { inDatabase } from '#modules/import/ca-keys.js';
import { readCertificateFiles } from '#modules/import/certificate-files.js';
import { CertificateImport } from '#modules/import/certificate-import.js';
import { readPkiFiles } from '#runtime/read-pki-files.js';
import type { Holder } from './openssl-cmp.js';
import type { TestGateway } from './test-gateway.js';
import type { Workspace } from './workspace.js';

export const CA_EXTENSIONS = 'basicConstraints=critical,CA:TRUE\nkeyUsage=critical,keyCertSign,cRLSign';
const END_ENTITY = 'keyUsage=digitalSignature\nextendedKeyUsage=clientAuth';

/** A CA that `openssl ca` runs. */
export class OldCa {
  readonly folder: string;
  private readonly config: string;

  constructor(
    private readonly work: Workspace,
    readonly key: string,
    readonly cert: string,
  ) {
    this.folder = work.fresh('ca');
    const file = (name: string, content: string) => {
      writeFileSync(join(this.folder, name), content);
      return join(this.folder, name);
    };
    mkdirSync(join(this.folder, 'newcerts'), { recursive: true });
    this.config = file(
      'ca.cnf',
      `[ca]\ndefault_ca=old\n[old]\ncertificate=${cert}\nprivate_key=${key}\ndatabase=${file('index.txt', '')}
serial=${file('serial', '1000\n')}\ncrlnumber=${file('crlnumber', '0100\n')}\nnew_certs_dir=${this.folder}/newcerts
default_md=sha256\ndefault_days=90\ndefault_crl_days=7\nunique_subject=no\npolicy=any\n[any]\ncommonName=supplied\n`,
    );
  }

  static async root(
    work: Workspace,
    name: string,
    { key = '', extensions = CA_EXTENSIONS, days = 365 } = {},
  ) {
    const csr = await work.csr({ name, key: key || undefined });
    const cert = work.fresh('pem');
    const more = extensions ? ['-extfile', work.write(extensions)] : [];
    await work.openssl(
      'x509',
      '-req',
      '-in',
      csr.path,
      '-key',
      csr.key,
      '-days',
      `${days}`,
      '-out',
      cert,
      ...more,
    );
    return new OldCa(work, csr.key, cert);
  }

  async subordinate(name: string, extensions = CA_EXTENSIONS) {
    const { key, cert } = await this.issue(name, extensions);
    return new OldCa(this.work, key, cert);
  }

  async sign(request: string, extensions = CA_EXTENSIONS, ...args: string[]) {
    const cert = this.work.fresh('pem');
    await this.run('-batch', '-in', request, '-extfile', this.work.write(extensions), '-out', cert, ...args);
    return cert;
  }

  async issue(name: string, extensions = END_ENTITY, ...args: string[]): Promise<Holder> {
    const { key, path } = await this.work.csr({ name });
    const cert = await this.sign(path, extensions, ...args);
    const x509 = new X509Certificate(this.work.read(cert));
    return { key, cert, x509, serial: x509.serialNumber.toLowerCase() };
  }

  revoke({ cert }: { cert: string }, reason = 'superseded') {
    return this.run('-revoke', cert, '-crl_reason', reason);
  }

  /** The first has the number 256. */
  async crl(extensions = '') {
    const path = this.work.fresh('crl');
    if (extensions) appendFileSync(this.config, `[more]\n${extensions}\n`);
    await this.run('-gencrl', '-out', path, ...(extensions ? ['-crlexts', 'more'] : []));
    return path;
  }

  private run(...args: string[]) {
    return this.work.openssl('ca', '-config', this.config, ...args);
  }
}

/** What `issuers import` does, without a process of its own. */
export async function importCa(gateway: TestGateway, name: string, paths: string[], password = '') {
  const { privateKeys, ...rest } = await readPkiFiles(paths, async () => password);
  return gateway
    .get(CaImport)
    .install('test', name, { ...rest, key: privateKeys[0] && inDatabase(privateKeys[0]) });
}

/** What `certs import` does, without a process of its own. */
export async function importCertificates(gateway: TestGateway, paths: string[], profile?: string) {
  const quiet = () => undefined;
  return gateway.get(CertificateImport).run('test', readCertificateFiles(paths, quiet), profile, quiet);
}

export const crlNumberIn = (text: string) => Number(/CRL Number: \s+(\d+)/.exec(text)![1]);
