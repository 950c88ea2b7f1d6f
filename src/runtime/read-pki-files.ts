// Certificates, CRLs and private keys from the files that an operator names.
import type { KeyObject } from 'node:crypto';
import { PkiError } from '#pki/errors.js';
import { readPkiFile, type PkiContent } from '#pki/files/reader.js';
import type { Certificate } from '#pki/x509/certificate.js';
import { readNamedFile } from './files.js';
import { OperatorError } from './operator-error.js';

/** Called only for a file that an empty password does not open. */
type PasswordSource = (path: string) => Promise<string>;

const refusePassword: PasswordSource = (path) =>
  Promise.reject(
    new OperatorError(
      `${path} is encrypted, and no password is taken here. Decrypt it with "openssl pkey" or "openssl pkcs12".`,
    ),
  );

async function readFile(path: string, passwordFor?: PasswordSource): Promise<PkiContent> {
  const bytes = await readNamedFile(path);
  try {
    return await readPkiFile(bytes, {
      opensKeys: passwordFor !== undefined,
      password: () => (passwordFor ?? refusePassword)(path),
    });
  } catch (error) {
    throw error instanceof PkiError ? new OperatorError(`${path}: ${error.message}`) : error;
  }
}

/** Reads files in any order and with their content spread in any way. Keys are read only where `passwordFor` is given. */
export async function readPkiFiles(
  paths: readonly string[],
  passwordFor?: PasswordSource,
): Promise<PkiContent> {
  const files: PkiContent[] = [];
  for (const path of paths) files.push(await readFile(path, passwordFor));
  return {
    privateKeys: files.flatMap((file) => file.privateKeys),
    certificates: files.flatMap((file) => file.certificates),
    crls: files.flatMap((file) => file.crls),
  };
}

export async function readCertificates(path: string): Promise<Certificate[]> {
  const { certificates } = await readFile(path);
  if (certificates.length === 0) throw new OperatorError(`${path}: The file holds no certificate.`);
  return certificates;
}

export async function readPrivateKey(path: string): Promise<KeyObject> {
  const [key] = (await readFile(path, refusePassword)).privateKeys;
  if (!key) throw new OperatorError(`${path}: The file holds no private key.`);
  return key;
}
