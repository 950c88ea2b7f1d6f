// Puts files into a folder that others watch: whole or not at all, and never in place of another.
import { randomUUID } from 'node:crypto';
import { link, lstat, open, rename, rm } from 'node:fs/promises';
import { join, parse } from 'node:path';
import { codeOf } from '#runtime/operator-error.js';

/** Leaves room for a number and two extensions within the 255 bytes of a file name. */
const LONGEST_STEM = 200;
/** How file systems without hard links, such as FAT and many SMB shares, say so. */
const NO_LINKS = ['EPERM', 'ENOTSUP', 'EOPNOTSUPP', 'ENOSYS'];

export interface FileName {
  readonly stem: string;
  /** With its dot, or empty. */
  readonly extension: string;
}

export function splitFileName(path: string): FileName {
  const { name, ext } = parse(path);
  const hasExtension = /^\.\w{1,10}$/.test(ext);
  const stem = Buffer.from(hasExtension ? name : name + ext).toString('utf8', 0, LONGEST_STEM);
  return { stem, extension: hasExtension ? ext : '' };
}

export const exists = (path: string): Promise<boolean> =>
  lstat(path).then(
    () => true,
    (error: unknown) => {
      if (codeOf(error) === 'ENOENT') return false;
      throw error;
    },
  );

/** Tries `a.crp`, then `a.2.crp` and so on, until `take` says that it got the path. */
export async function takeFreePath(
  folder: string,
  { stem, extension }: FileName,
  take: (path: string) => Promise<boolean>,
): Promise<string> {
  for (let number = 1; ; number++) {
    const path = join(folder, `${stem}${number > 1 ? `.${number}` : ''}${extension}`);
    if (await take(path)) return path;
  }
}

async function place(draft: string, path: string): Promise<boolean> {
  try {
    await link(draft, path);
    return true;
  } catch (error) {
    if (codeOf(error) === 'EEXIST') return false;
    if (!NO_LINKS.includes(codeOf(error) ?? '')) throw error;
  }
  if (await exists(path)) return false;
  await rename(draft, path);
  return true;
}

/** Makes a new name outlast a power failure. Some network file systems refuse this, having done it already. */
async function syncFolder(folder: string): Promise<void> {
  const handle = await open(folder, 'r');
  await handle.sync().finally(() => handle.close());
}

/** Returns the path that the file got. */
export async function publish(folder: string, name: FileName, content: Buffer): Promise<string> {
  const draft = join(folder, `.${randomUUID()}.tmp`);
  const file = await open(draft, 'wx');
  try {
    try {
      await file.writeFile(content);
      await file.sync();
    } finally {
      await file.close();
    }
    const path = await takeFreePath(folder, name, (candidate) => place(draft, candidate));
    await syncFolder(folder).catch(() => undefined);
    return path;
  } finally {
    await rm(draft, { force: true });
  }
}
