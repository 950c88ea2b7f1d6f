import { createPrivateKey, type KeyObject, type PrivateKeyInput } from 'node:crypto';
import { decodeCertificate, type Certificate } from '../../src/pki/certificate.js';
import { decodeCrl, type Crl } from '../../src/pki/crl.js';
import { malformed, PkiError } from '../../src/pki/errors.js';
import { readNamedFile } from '../../src/runtime/files.js';
import { codeOf, OperatorError } from '../../src/runtime/operator-error.js';
import { readPkiObjects, type PkiObject } from './pki-objects.js';

export interface CaFiles {
  readonly privateKeys: KeyObject[];
  readonly certificates: Certificate[];
  readonly crls: Crl[];
}

/** Called only for a file that an empty password does not open. */
export type PasswordSource = (path: string) => Promise<string>;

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

async function collect(found: CaFiles, object: PkiObject, password: () => Promise<string>): Promise<void> {
  const { kind, bytes } = object;
  if (kind === 'certificate') found.certificates.push(decodeCertificate(bytes));
  else if (kind === 'crl') found.crls.push(decodeCrl(bytes));
  else if (kind === 'pkcs12') {
    const { readPkcs12 } = await import('./pkcs12.js');
    for (const inner of await unlock((text) => readPkcs12(bytes, text), password))
      await collect(found, inner, password);
  } else if (kind !== 'other')
    found.privateKeys.push(await unlock((text) => openKey(object, text), password));
}

/** Reads a CA's key, certificates and CRLs, in any order and spread over the files in any way. */
export async function readCaFiles(paths: readonly string[], passwordFor: PasswordSource): Promise<CaFiles> {
  const found: CaFiles = { privateKeys: [], certificates: [], crls: [] };
  for (const path of paths) {
    let password: Promise<string> | undefined;
    try {
      const objects = readPkiObjects(await readNamedFile(path));
      if (objects.every(({ kind }) => kind === 'other'))
        throw malformed('The file holds no private key, certificate or CRL.');
      for (const object of objects) await collect(found, object, () => (password ??= passwordFor(path)));
    } catch (error) {
      throw error instanceof PkiError ? new OperatorError(`${path}: ${error.message}`) : error;
    }
  }
  return found;
}
