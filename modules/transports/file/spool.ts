import { constants, existsSync } from 'node:fs';
import { lstat, mkdir, open, readdir, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { Injectable } from '@nestjs/common';
import { Settings } from '#config/settings.js';
import { tooLarge } from '#dispatch/read-message.js';
import { malformed, type PkiError } from '#pki/errors.js';
import { decodeText } from '#pki/text.js';
import { codeOf } from '#runtime/operator-error.js';
import type { AnswerFile } from './file-exchange.js';
import { exists, publish, splitFileName, takeFreePath } from './publishing.js';
import { fileSettings } from './settings.js';

const { O_RDONLY, O_DIRECTORY, O_NOFOLLOW, O_NONBLOCK } = constants;
const HAS_PROC = existsSync('/proc/self/fd');

/** What editors, file managers and uploads in progress leave in a folder. */
const PASSED_OVER =
  /^[.~]|(~|\.(tmp|temp|part|partial|filepart|crdownload|swp))$|^(thumbs\.db|desktop\.ini)$/i;

/** `in` holds what senders drop. `work` holds what an instance has taken and not yet answered. */
export type Stage = 'in' | 'work';

export interface SpoolEntry {
  readonly stage: Stage;
  /** Empty at the top. */
  readonly subfolder: string;
  /** As on disk, where it need not be UTF-8. */
  readonly rawName: Buffer;
  readonly name: string;
}

const within = (folder: string, rawName: Buffer): Buffer =>
  Buffer.concat([Buffer.from(`${folder}/`), rawName]);

/** The folders of the file transport. Senders are not trusted: nothing here follows a link that they made. */
@Injectable()
export class Spool {
  readonly root: string;

  constructor(private readonly settings: Settings) {
    this.root = resolve(settings.dataFolder, settings.of(fileSettings).spool.folder);
  }

  async prepare(): Promise<void> {
    for (const folder of ['in', 'out', 'failed', 'work'])
      await mkdir(join(this.root, folder), { recursive: true });
  }

  /** A subfolder that cannot be listed is reported, and does not hold up the others. */
  async list(stage: Stage, report: (error: unknown) => void): Promise<SpoolEntry[]> {
    const namesIn = async (subfolder: string): Promise<(SpoolEntry & { isFolder: boolean })[]> => {
      const found = await readdir(join(this.root, stage, subfolder), {
        withFileTypes: true,
        encoding: 'latin1',
      });
      return found
        .map((each) => ({ rawName: Buffer.from(each.name, 'latin1'), isFolder: each.isDirectory() }))
        .map((each) => ({ ...each, stage, subfolder, name: decodeText(each.rawName) }))
        .filter(({ name }) => !PASSED_OVER.test(name));
    };
    const entries: SpoolEntry[] = [];
    for (const entry of await namesIn('')) {
      if (!entry.isFolder) entries.push(entry);
      else for (const inner of (await namesIn(entry.name).catch(report)) ?? []) entries.push(inner);
    }
    return entries;
  }

  /** Changes whenever the file does. Opening it makes an NFS client ask the server instead of its cache. */
  stateOf(entry: SpoolEntry): Promise<string> {
    return this.reach(entry, async (path) => {
      let stats = await lstat(path);
      const file =
        stats.isFile() && (await open(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK).catch(() => undefined));
      if (file) stats = await file.stat().finally(() => file.close());
      return `${stats.ino} ${stats.size} ${stats.mtimeMs}`;
    });
  }

  /** The content, or why the entry cannot be a request. */
  read(entry: SpoolEntry): Promise<Buffer | PkiError> {
    const { messageSize } = this.settings.limits;
    return this.reach(entry, async (path) => {
      const stats = await lstat(path);
      if (stats.isSymbolicLink())
        return malformed('This is a link, and links are not followed. Copy the file.');
      if (!stats.isFile()) return malformed('This is a folder or a special file, not a request.');
      if (stats.size > messageSize) return tooLarge(messageSize);
      try {
        const file = await open(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK);
        // The stream is bounded, since the sender may still hold the file open and add to it.
        return Buffer.concat(await file.createReadStream({ end: messageSize }).toArray());
      } catch (error) {
        if (codeOf(error) === 'EACCES') return malformed('The gateway has no permission to read this file.');
        throw error;
      }
    });
  }

  /** Moves a file out of its sender's reach. Undefined while an earlier one of that name is still at work. */
  async claim(entry: SpoolEntry): Promise<SpoolEntry | undefined> {
    const path = join(this.root, 'work', entry.subfolder, entry.name);
    if (await exists(path)) return undefined;
    await mkdir(dirname(path), { recursive: true });
    await this.reach(entry, (source) => rename(source, path));
    return { ...entry, stage: 'work', rawName: Buffer.from(entry.name) };
  }

  async answer({ name, bytes }: AnswerFile): Promise<void> {
    const folder = join(this.root, 'out');
    await mkdir(folder, { recursive: true });
    await publish(folder, name, bytes);
  }

  remove(entry: SpoolEntry): Promise<void> {
    return this.reach(entry, (path) => rm(path));
  }

  /** The note comes first: it reserves the name, and the file is never there without it. */
  async moveAside(entry: SpoolEntry, note: string): Promise<void> {
    const target = await takeFreePath(join(this.root, 'failed'), splitFileName(entry.name), async (path) => {
      if (await exists(path)) return false;
      try {
        await writeFile(`${path}.why.txt`, `${note}\n`, { flag: 'wx' });
        return true;
      } catch (error) {
        if (codeOf(error) === 'EEXIST') return false;
        await rm(`${path}.why.txt`, { force: true }); // A full disk leaves it empty.
        throw error;
      }
    });
    await this.reach(entry, (path) => rename(path, target));
  }

  /** A sender could swap a subfolder for a link after it was listed. On Linux, the open folder rules that out. */
  private async reach<Result>(entry: SpoolEntry, use: (path: Buffer) => Promise<Result>): Promise<Result> {
    const path = join(this.root, entry.stage, entry.subfolder);
    if (entry.subfolder === '') return use(within(path, entry.rawName));
    const folder = await open(path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
    try {
      return await use(within(HAS_PROC ? `/proc/self/fd/${folder.fd}` : path, entry.rawName));
    } finally {
      await folder.close();
    }
  }
}
