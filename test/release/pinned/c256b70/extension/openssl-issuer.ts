// Has `openssl x509` sign, with a CA key that stays in its file. It copies only subject and key.
import { execFile } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { decodeCertificate, IssuerStore, IssuerUnavailable, Ledger } from 'enrollgate';
import type { CommandSet, IssuerKind, Order } from 'enrollgate';

interface CaFiles {
  readonly certificate: string;
  readonly key: string;
}

async function sign(
  { certificate, key }: CaFiles,
  { subject, publicKey }: Order['content'],
): Promise<Buffer> {
  const folder = await mkdtemp(join(tmpdir(), 'issuer-'));
  const escape = ({ type, value }: { type: string; value: string }): string =>
    `${type}=${value.replace(/[\\/+]/g, '\\$&')}`;
  const name = subject.rdns.map((rdn) => `/${rdn.map(escape).join('+')}`).join('');
  const args = ['x509', '-new', '-subj', name, '-force_pubkey', 'key', '-outform', 'DER', '-out', 'out'];
  try {
    await writeFile(join(folder, 'key'), publicKey.der);
    await promisify(execFile)('openssl', [...args, '-CA', certificate, '-CAkey', key], { cwd: folder });
    return await readFile(join(folder, 'out'));
  } catch (error) {
    throw new IssuerUnavailable(`openssl failed: ${String(error)}`);
  } finally {
    await rm(folder, { recursive: true });
  }
}

export const opensslIssuer: IssuerKind = {
  kind: 'openssl',
  open: ({ name, keys, current, settings }) => ({
    ...{ name, keys, current },
    kind: 'openssl',
    isLocal: false,
    async issue({ content }) {
      const der = await sign(settings as CaFiles, content);
      const certificate = decodeCertificate(der);
      return { kind: 'issued', keyId: current.id, der, serial: certificate.serial, content: certificate };
    },
  }),
};

export const addOpensslIssuer: CommandSet = (cli) => {
  cli
    .group('issuers')
    .command('add-openssl <name> <certificate> <key>')
    .action((name: string, certificate: string, key: string) =>
      cli.run(async (gateway) => {
        const settings = { certificate: resolve(certificate), key: resolve(key) };
        const chain = [new X509Certificate(await readFile(certificate)).raw] as const;
        const store = gateway.get(IssuerStore);
        await gateway.get(Ledger).write(async (change) => {
          await store.addIssuer(change, cli.actor, name, 'openssl', settings);
          await store.addKey(change, cli.actor, name, { chain, digest: 'sha256' });
        });
        return { value: { id: name }, text: () => `Added the issuer ${name}.` };
      }),
    );
};
