// Format 1, which docs/backup.md describes. Every later release must go on reading it.
import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { open, rename, rm, type FileHandle } from 'node:fs/promises';
import { dirname } from 'node:path';
import { promisify } from 'node:util';
import { gunzip, gzip } from 'node:zlib';
import { cannotRead, cannotWrite, syncFolder } from '#runtime/files.js';
import { OperatorError } from '#runtime/operator-error.js';
import type { Vault } from '#store/vault.js';

const FORMAT = 1;
const HEADER = /^enrollgate-backup (\d+)(?: ([0-9a-f]{32}) ([0-9a-f]{16})\n)?/;
const MAX_HEADER_BYTES = 100;
const LENGTH_BYTES = 4;

export interface Manifest {
  readonly kind: 'manifest';
  readonly createdAt: string;
  /** The migrations that made the schema, in order. */
  readonly migrations: readonly string[];
}

export type Frame =
  | Manifest
  /** Each row is in PostgreSQL's text form of a record. */
  | {
      readonly kind: 'rows';
      readonly table: string;
      readonly columns: readonly string[];
      readonly rows: readonly string[];
    }
  | { readonly kind: 'sequence'; readonly name: string; readonly value: string };

/** Tells a wrong master key from a damaged file. */
const keyHint = (vault: Vault): string => vault.mac('backup', 'key hint').toString('hex', 0, 8);

/** Binds a frame to its backup and its position, so that none can be dropped, moved or swapped in. */
const framePlace = (backupId: string, index: number): string => `backup/${FORMAT}/${backupId}/${index}`;

async function writeFrames(file: FileHandle, vault: Vault, frames: AsyncIterable<Frame>): Promise<void> {
  const id = randomBytes(16).toString('hex');
  let index = 0;
  const write = async (frame: Frame | { kind: 'end' }): Promise<void> => {
    const packed = await promisify(gzip)(JSON.stringify(frame), { level: 1 });
    const sealed = vault.seal(framePlace(id, index++), packed);
    const length = Buffer.alloc(LENGTH_BYTES);
    length.writeUInt32BE(sealed.length);
    await file.appendFile(Buffer.concat([length, sealed]));
  };
  await file.appendFile(`enrollgate-backup ${FORMAT} ${id} ${keyHint(vault)}\n`);
  for await (const frame of frames) await write(frame);
  await write({ kind: 'end' });
  await file.sync();
}

/** The file appears under its name only once it is whole and on disk. */
export async function writeBackupFile(
  path: string,
  vault: Vault,
  frames: AsyncIterable<Frame>,
): Promise<void> {
  if (existsSync(path)) throw new OperatorError(`${path} exists already. Name a new file.`);
  const draft = `${path}.${randomBytes(4).toString('hex')}.partial`;
  const file = await open(draft, 'ax', 0o600).catch((error: unknown) => {
    throw cannotWrite(path, error);
  });
  try {
    await writeFrames(file, vault, frames).finally(() => file.close());
    await rename(draft, path);
  } finally {
    await rm(draft, { force: true });
  }
  await syncFolder(dirname(path));
}

async function* readFrames(file: FileHandle, path: string, vault: Vault): AsyncGenerator<Frame> {
  const refusal = (problem: string): OperatorError => new OperatorError(`${path} ${problem}.`);
  const stats = await file.stat();
  if (!stats.isFile()) throw refusal('is not a file');
  const start = await file.read(Buffer.alloc(MAX_HEADER_BYTES), 0, MAX_HEADER_BYTES, 0);
  const [header, format, id, hint] = HEADER.exec(start.buffer.toString('latin1')) ?? [];
  if (!header) throw refusal('is not a backup of Enrollgate');
  if (format !== String(FORMAT))
    throw refusal(`has the format ${format ?? ''} of a later release. Upgrade Enrollgate`);
  if (!id) throw refusal('is damaged in its first line');
  if (hint !== keyHint(vault)) throw refusal('was made under another master key');

  let position = header.length;
  const take = async (length: number): Promise<Buffer> => {
    if (position + length > stats.size) throw refusal('is cut short');
    const { buffer } = await file.read(Buffer.alloc(length), 0, length, position);
    position += length;
    return buffer;
  };
  const unseal = (index: number, sealed: Buffer): Buffer => {
    try {
      return vault.open(framePlace(id, index), sealed);
    } catch {
      throw refusal(`was damaged or changed, before byte ${position}`);
    }
  };
  for (let index = 0; ; index++) {
    const packed = unseal(index, await take((await take(LENGTH_BYTES)).readUInt32BE()));
    const frame = JSON.parse(String(await promisify(gunzip)(packed))) as Frame | { kind: 'end' };
    if (frame.kind === 'end') break;
    yield frame;
  }
  if (position < stats.size) throw refusal('was changed: bytes follow its end');
}

/** Gives only frames that are authentic, and throws at the end if any is missing. */
export async function* readBackupFile(path: string, vault: Vault): AsyncGenerator<Frame> {
  const file = await open(path).catch((error: unknown) => {
    throw cannotRead(path, error);
  });
  try {
    yield* readFrames(file, path, vault);
  } finally {
    await file.close();
  }
}
