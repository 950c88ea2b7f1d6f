// The one reader of certificates, CRLs and private keys, however they were saved.
import { createPrivateKey, type KeyObject, type PrivateKeyInput } from 'node:crypto';
import { malformed } from '../errors.js';
import { decodeCertificate, type Certificate } from '../x509/certificate.js';
import { decodeCrl, type Crl } from '../x509/crl.js';
import { readPkiObjects, type PkiObject } from './objects.js';

export interface PkiContent {
  readonly privateKeys: KeyObject[];
  readonly certificates: Certificate[];
  readonly crls: Crl[];
}

interface ReadingOptions {
  /** Otherwise keys are passed over, so that one saved beside a certificate does no harm. */
  readonly opensKeys: boolean;
  /** Called once at most, and only where an empty password does not do. */
  readonly password: () => Promise<string>;
}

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
      if ((error as NodeJS.ErrnoException).code === 'ERR_OSSL_EVP_UNSUPPORTED')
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
      const { readPkcs12 } = await import('./pkcs12-reader.js');
      parts.push(await unlock((text) => readPkcs12(object.bytes, text), password));
    } else parts.push([object]);
  }
  return parts.flat();
}

export async function readPkiFile(
  file: Buffer,
  { opensKeys, ...options }: ReadingOptions,
): Promise<PkiContent> {
  let asked: Promise<string> | undefined;
  const password = (): Promise<string> => (asked ??= options.password());
  const found: PkiContent = { privateKeys: [], certificates: [], crls: [] };
  for (const object of await unpacked(readPkiObjects(file), password)) {
    const { kind, bytes } = object;
    if (kind === 'certificate') found.certificates.push(decodeCertificate(bytes));
    else if (kind === 'crl') found.crls.push(decodeCrl(bytes));
    else if (opensKeys && kind.endsWith('key'))
      found.privateKeys.push(await unlock((text) => openKey(object, text), password));
  }
  if (found.privateKeys.length + found.certificates.length + found.crls.length === 0)
    throw malformed(`The file holds no ${opensKeys ? 'private key, ' : ''}certificate or CRL.`);
  return found;
}
