import { readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { PkiError } from '#pki/errors.js';
import { looksLikeDer, readPkiObjects } from '#pki/files/objects.js';
import { decodeText } from '#pki/text.js';
import { decodeCrl, type Crl } from '#pki/x509/crl.js';
import { codeOf, messageOf, OperatorError } from '#runtime/operator-error.js';
import type { Progress } from './progress.js';

/** Something that was not imported, and why. */
export interface Remark {
  readonly file: string;
  readonly message: string;
}

export interface CertificateFiles {
  /** Undecoded, since a decoded certificate takes many times the memory. */
  readonly certificates: { readonly file: string; readonly der: Buffer }[];
  readonly crls: { readonly file: string; readonly crl: Crl }[];
  readonly problems: Remark[];
  /** Files in a folder that hold something else, such as keys and indexes. */
  readonly otherFiles: string[];
}

const CERTIFICATE_ENDING = /\.(pem|crt|cer|der|p7b|p7c)$/i;

/** Follows links, but into each folder once. A link that leads nowhere is reported when it is read. */
function filesIn(folder: string, seen: Set<string>): string[] {
  const real = realpathSync(folder);
  if (seen.has(real)) return [];
  seen.add(real);
  return readdirSync(folder)
    .filter((name) => !name.startsWith('.'))
    .sort()
    .flatMap((name) => {
      const path = join(folder, name);
      const stats = statSync(path, { throwIfNoEntry: false });
      return stats?.isDirectory() ? filesIn(path, seen) : (stats?.isFile() ?? true) ? [path] : [];
    });
}

function expand(path: string, seen: Set<string>): string[] {
  try {
    return statSync(path).isDirectory() ? filesIn(path, seen) : [path];
  } catch (error) {
    const problem = codeOf(error) === 'ENOENT' ? 'there is no such file or folder' : messageOf(error);
    throw new OperatorError(`Cannot read ${path}: ${problem}.`);
  }
}

function readInto(found: CertificateFiles, file: string, isNamed: boolean): void {
  let content: Buffer | undefined;
  try {
    content = readFileSync(file);
    const objects = readPkiObjects(content).filter(({ kind }) => kind === 'certificate' || kind === 'crl');
    for (const { kind, bytes } of objects) {
      if (kind === 'crl') found.crls.push({ file, crl: decodeCrl(bytes) });
      else found.certificates.push({ file, der: bytes });
    }
    if (objects.length > 0) return;
    if (isNamed) found.problems.push({ file, message: 'The file holds no certificate or CRL.' });
    else found.otherFiles.push(file);
  } catch (error) {
    if (!(error instanceof PkiError) && codeOf(error) === undefined) throw error;
    const text = content && !looksLikeDer(content) ? decodeText(content) : undefined;
    // Going on without a CRL would let the holders of revoked certificates renew.
    if (/\.crl$/i.test(file) || text?.includes('BEGIN X509 CRL'))
      throw new OperatorError(`${file}: ${messageOf(error)} Nothing was imported, since this is a CRL.`);
    const isWanted =
      isNamed || CERTIFICATE_ENDING.test(file) || (text?.includes('BEGIN CERTIFICATE') ?? true);
    if (isWanted) found.problems.push({ file, message: messageOf(error) });
    else found.otherFiles.push(file);
  }
}

/** Synchronous, which for many small files is several times as fast. Only a command calls it. */
export function readCertificateFiles(paths: readonly string[], progress: Progress): CertificateFiles {
  const seen = new Set<string>();
  const files = [...new Set(paths.flatMap((path) => expand(path, seen)))];
  if (files.length === 0) throw new OperatorError(`There are no files in ${paths.join(', ')}.`);
  const named = new Set(paths);
  const found: CertificateFiles = { certificates: [], crls: [], problems: [], otherFiles: [] };
  for (const [index, file] of files.entries()) {
    readInto(found, file, named.has(file));
    progress('Reading', index + 1, files.length);
  }
  return found;
}
