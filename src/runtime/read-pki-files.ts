// The one reader of certificates, CRLs and private keys from an operator's files.
import { createPrivateKey, type KeyObject, type PrivateKeyInput } from 'node:crypto';
import { malformed, PkiError } from '#pki/errors.js';
import { readPkiObjects, type PkiObject } from '#pki/files/objects.js';
import { decodeCertificate, type Certificate } from '#pki/x509/certificate.js';
import { decodeCrl, type Crl } from '#pki/x509/crl.js';
import { readNamedFile } from './files.js';
import { codeOf, OperatorError } from './operator-error.js';

interface PkiFiles {
  readonly privateKeys: KeyObject[];
  readonly certificates: Certificate[];
  readonly crls: Crl[];
}

/** Called only for a file that an empty password does not open. */
type PasswordSource = (path: string) => Promise<string>;

const refusePassword: PasswordSource = (path) =>
  Promise.reject(
    new OperatorError(
      `${path} is encrypted, and no password is taken here. Decrypt it with "openssl pkey" or "openssl pkcs12".`,
    ),
  );

async function unlock<Result>(
  open: (password: string) => Promise<Result | undefined> | Result | undefined,
  password: () => Promise<string>,
): Promise<Result> {
  const result = (await open('')) ?? (await open(await password()));
  if (result === undefined) throw malformed('The password is wrong, or the file is damaged.');
  return result;
}

function openKey({ kind, bytes: key }: PkiObject, passphrase: string): KeyObject | undefined {
  const forms: PrivateKeyInput[] =
    kind === 'pem-key'
      ? [{ key }]
      : (['pkcs8', 'pkcs1', 'sec1'] as const).map((type) => ({ key, format: 'der', type }));
  for (const form of forms) {
    try {
      return createPrivateKey({ ...form, passphrase });
    } catch (error) {
      if (codeOf(error) === 'ERR_OSSL_EVP_UNSUPPORTED')
        throw malformed('The key is encrypted with DES or RC2. Convert it with "openssl pkey -aes256".');
    }
  }
  if (kind === 'key') throw malformed('The private key is damaged, or of an unknown type.');
  return undefined;
}

/** With the content of each PKCS#12 file in its place. */
async function unpacked(
  objects: readonly PkiObject[],
  password: () => Promise<string>,
): Promise<PkiObject[]> {
  const parts: PkiObject[][] = [];
  for (const object of objects) {
    if (object.kind === 'pkcs12') {
      const { readPkcs12 } = await import('#pki/files/pkcs12-reader.js');
      parts.push(await unlock((text) => readPkcs12(object.bytes, text), password));
    } else parts.push([object]);
  }
  return parts.flat();
}

/** Without `passwordFor` no key is opened, so that one saved beside a certificate does no harm. */
async function readFile(path: string, passwordFor?: PasswordSource): Promise<PkiFiles> {
  let asked: Promise<string> | undefined;
  const password = (): Promise<string> => (asked ??= (passwordFor ?? refusePassword)(path));
  const found: PkiFiles = { privateKeys: [], certificates: [], crls: [] };
  try {
    for (const object of await unpacked(readPkiObjects(await readNamedFile(path)), password)) {
      const { kind, bytes } = object;
      if (kind === 'certificate') found.certificates.push(decodeCertificate(bytes));
      else if (kind === 'crl') found.crls.push(decodeCrl(bytes));
      else if (passwordFor && kind.endsWith('key'))
        found.privateKeys.push(await unlock((text) => openKey(object, text), password));
    }
    if (found.privateKeys.length + found.certificates.length + found.crls.length === 0)
      throw malformed(`The file holds no ${passwordFor ? 'private key, ' : ''}certificate or CRL.`);
    return found;
  } catch (error) {
    throw error instanceof PkiError ? new OperatorError(`${path}: ${error.message}`) : error;
  }
}

/** Reads files in any order and with their content spread in any way. Keys are read only where `passwordFor` is given. */
export async function readPkiFiles(
  paths: readonly string[],
  passwordFor?: PasswordSource,
): Promise<PkiFiles> {
  const files: PkiFiles[] = [];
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
