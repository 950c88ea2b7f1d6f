import { randomUUID } from 'node:crypto';
import { link, open, readFile, rm, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { codeOf, messageOf, OperatorError } from './operator-error.js';

/** Makes a new name in the folder outlast a crash. Not every file system can do this. */
export async function syncFolder(path: string): Promise<void> {
  const folder = await open(path).catch(() => undefined);
  await folder?.sync().catch(() => undefined);
  await folder?.close();
}

/** Creates a file whole or not at all, and never replaces one. Tells whether this call created it. */
export async function createFileOnce(
  path: string,
  content: string | Buffer | AsyncIterable<string>,
  mode = 0o600,
): Promise<boolean> {
  const draft = `${path}.${randomUUID()}.tmp`;
  const file = await open(draft, 'wx', mode);
  try {
    await writeFile(file, content);
    await file.sync();
    await link(draft, path);
    await syncFolder(dirname(path));
    return true;
  } catch (error) {
    if (codeOf(error) === 'EEXIST') return false;
    throw error;
  } finally {
    await file.close();
    await rm(draft);
  }
}

const READ_PROBLEMS: Partial<Record<string, string>> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a folder',
  EACCES: 'permission is denied',
};

const WRITE_PROBLEMS: Partial<Record<string, string>> = {
  ...READ_PROBLEMS,
  ENOENT: 'there is no such folder',
  ENOSPC: 'the disk is full',
};

export const cannotRead = (path: string, cause: unknown): OperatorError =>
  new OperatorError(`Cannot read ${path}: ${READ_PROBLEMS[codeOf(cause) ?? ''] ?? messageOf(cause)}.`, {
    cause,
  });

export const cannotWrite = (path: string, cause: unknown): OperatorError =>
  new OperatorError(`Cannot write ${path}: ${WRITE_PROBLEMS[codeOf(cause) ?? ''] ?? messageOf(cause)}.`, {
    cause,
  });

/** Reads a file that the operator named. */
export async function readNamedFile(path: string): Promise<Buffer> {
  try {
    return await readFile(path);
  } catch (error) {
    throw cannotRead(path, error);
  }
}

export async function readFileIfPresent(path: string): Promise<Buffer | undefined> {
  try {
    return await readNamedFile(path);
  } catch (error) {
    if (codeOf((error as Error).cause) === 'ENOENT') return undefined;
    throw error;
  }
}
